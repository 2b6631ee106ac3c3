# Written by `errtrace alerts`, whose options set the objective and the thresholds.
groups:
  - name: errtrace
    interval: "30s"
    rules:
      - record: instance:errtrace_requests:catching_up
        expr: |-
          last_over_time(errtrace_requests_total{errtrace_failure_class="none"}[5m]) and last_over_time(errtrace_requests_total{errtrace_failure_class="none"}[1d] offset 5m)
            unless (last_over_time(errtrace_requests_total{errtrace_failure_class="none"}[2m] offset 5m) and last_over_time(errtrace_requests_total{errtrace_failure_class="none"}[2m] offset 150s))
          or last_over_time(errtrace_requests_total{errtrace_failure_class="none"}[5m])
            unless on (job, deployment_environment_name) last_over_time(errtrace_requests_total{errtrace_failure_class="none"}[1d] offset 7m)
      - record: job_class:errtrace_requests:increase5m
        expr: |-
          sum by (job, deployment_environment_name, errtrace_failure_class) (
            (
              last_over_time(errtrace_requests_total[5m])
              unless last_over_time(errtrace_requests_total[1h] offset 5m)
              unless resets(errtrace_requests_total[5m]) > 0
              unless on (job, deployment_environment_name, instance) instance:errtrace_requests:catching_up
            )
            or increase(errtrace_requests_total[5m])
          )
      - record: job:errtrace_requests:increase5m
        expr: "sum by (job, deployment_environment_name) (job_class:errtrace_requests:increase5m)"
      - record: job_route:errtrace_route_requests:increase5m
        expr: |-
          sum by (job, deployment_environment_name, http_route, http_request_method) (
            (
              last_over_time(errtrace_route_requests_total[5m])
              unless last_over_time(errtrace_route_requests_total[1h] offset 5m)
              unless resets(errtrace_route_requests_total[5m]) > 0
              unless on (job, deployment_environment_name, instance) instance:errtrace_requests:catching_up
            )
            or increase(errtrace_route_requests_total[5m])
          ) > 0
      - record: job_route_class_dependency:errtrace_failures:increase5m
        expr: |-
          sum by (job, deployment_environment_name, http_route, http_request_method, errtrace_failure_class, errtrace_dependency_name) (
            (
              last_over_time(errtrace_failures_total[5m])
              unless last_over_time(errtrace_failures_total[1h] offset 5m)
              unless resets(errtrace_failures_total[5m]) > 0
              unless on (job, deployment_environment_name, instance) instance:errtrace_requests:catching_up
            )
            or increase(errtrace_failures_total[5m])
          ) > 0
      - record: job_dependency:errtrace_failures:increase5m
        expr: |-
          sum by (job, deployment_environment_name, errtrace_failure_class, errtrace_dependency_name) (job_route_class_dependency:errtrace_failures:increase5m{errtrace_failure_class="dependency"})
          or on (job, deployment_environment_name) job_class:errtrace_requests:increase5m{errtrace_failure_class="dependency"} > 0
      - record: job_class:errtrace_incidents:ratio5m
        expr: |-
          job_class:errtrace_requests:increase5m{errtrace_failure_class=~"dependency|internal"}
          / on (job, deployment_environment_name) group_left ()
          (job:errtrace_requests:increase5m > 0)
      - record: job_class:errtrace_incidents:increase1h
        expr: |-
          sum by (job, deployment_environment_name, errtrace_failure_class) (
            (
              last_over_time(errtrace_requests_total{errtrace_failure_class=~"dependency|internal"}[1h])
              unless last_over_time(errtrace_requests_total{errtrace_failure_class=~"dependency|internal"}[1h] offset 1h)
              unless resets(errtrace_requests_total{errtrace_failure_class=~"dependency|internal"}[1h]) > 0
            )
            or increase(errtrace_requests_total{errtrace_failure_class=~"dependency|internal"}[1h])
          )
      - record: job_class:errtrace_incidents:ratio1h
        expr: |-
          job_class:errtrace_incidents:increase1h
          / on (job, deployment_environment_name) group_left ()
          (sum by (job, deployment_environment_name) (
            (
              last_over_time(errtrace_requests_total[1h])
              unless last_over_time(errtrace_requests_total[1h] offset 1h)
              unless resets(errtrace_requests_total[1h]) > 0
            )
            or increase(errtrace_requests_total[1h])
          ) > 0)
      - record: job_class:errtrace_incidents:ratio30m
        expr: |-
          sum_over_time(job_class:errtrace_requests:increase5m{errtrace_failure_class=~"dependency|internal"}[30m])
          / on (job, deployment_environment_name) group_left ()
          (sum_over_time(job:errtrace_requests:increase5m[30m]) > 0)
      - record: job_class:errtrace_incidents:ratio2h
        expr: |-
          sum_over_time(job_class:errtrace_requests:increase5m{errtrace_failure_class=~"dependency|internal"}[2h])
          / on (job, deployment_environment_name) group_left ()
          (sum_over_time(job:errtrace_requests:increase5m[2h]) > 0)
      - record: job_class:errtrace_incidents:ratio6h
        expr: |-
          sum_over_time(job_class:errtrace_requests:increase5m{errtrace_failure_class=~"dependency|internal"}[6h])
          / on (job, deployment_environment_name) group_left ()
          (sum_over_time(job:errtrace_requests:increase5m[6h]) > 0)
      - record: job_class:errtrace_incidents:ratio1d
        expr: |-
          sum_over_time(job_class:errtrace_requests:increase5m{errtrace_failure_class=~"dependency|internal"}[1d])
          / on (job, deployment_environment_name) group_left ()
          (sum_over_time(job:errtrace_requests:increase5m[1d]) > 0)
      - record: job_class:errtrace_incidents:ratio3d
        expr: |-
          sum_over_time(job_class:errtrace_requests:increase5m{errtrace_failure_class=~"dependency|internal"}[3d])
          / on (job, deployment_environment_name) group_left ()
          (sum_over_time(job:errtrace_requests:increase5m[3d]) > 0)
      - record: job_class:errtrace_incidents:increase1d
        expr: |-
          sum_over_time(job_class:errtrace_requests:increase5m{errtrace_failure_class=~"dependency|internal"}[1d:5m])
      - alert: ErrtraceDependencyBurnRate
        expr: |-
          (
            (
              job_class:errtrace_incidents:ratio1h{errtrace_failure_class="dependency"} > 14.4 * 0.001
              and job_class:errtrace_incidents:ratio5m{errtrace_failure_class="dependency"} > 14.4 * 0.001
              or
              job_class:errtrace_incidents:ratio6h{errtrace_failure_class="dependency"} > 6 * 0.001
              and job_class:errtrace_incidents:ratio30m{errtrace_failure_class="dependency"} > 6 * 0.001
              and job_class:errtrace_incidents:ratio5m{errtrace_failure_class="dependency"} > 3 * 0.001
              or
              job_class:errtrace_incidents:ratio5m{errtrace_failure_class="dependency"} >= 0.25
              and job_class:errtrace_requests:increase5m{errtrace_failure_class="dependency"} >= 10
            )
            and job_class:errtrace_incidents:increase1h{errtrace_failure_class="dependency"} >= 10
          )
          + on (job, deployment_environment_name) group_right () 0 * (
            job_dependency:errtrace_failures:increase5m
              >= on (job, deployment_environment_name) group_left () max by (job, deployment_environment_name) (job_dependency:errtrace_failures:increase5m) / 2
            or job_dependency:errtrace_failures:increase5m > on (job, deployment_environment_name) group_left () 6 * 0.001 * job:errtrace_requests:increase5m
          )
        for: "3m"
        labels:
          severity: page
          kind: dependency
        annotations:
          summary: "Failing dependencies{{ with $labels.errtrace_dependency_name }} ({{ . }}){{ end }} are burning the error budget of {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }} fast"
          description: |-
            {{ $value | humanizePercentage }} of requests failed as `dependency`; the objective allows 0.1%.{{ with printf `sort_desc(topk(3, sum by (http_route) (job_route_class_dependency:errtrace_failures:increase5m{errtrace_failure_class="dependency", http_route!="", job=%q, deployment_environment_name=%q, errtrace_dependency_name=%q})))` $labels.job $labels.deployment_environment_name $labels.errtrace_dependency_name | query }} Most failures:{{ range . }} {{ .Labels.http_route }}{{ end }}{{ end }}
          dashboard_url: "http://localhost:3000/d/errtrace-dependencies?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}{{ with $labels.errtrace_dependency_name }}&var-dependency={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtracedependencyburnrate"
      - alert: ErrtraceDependencyBurnRate
        expr: |-
          (
            (
              job_class:errtrace_incidents:ratio1d{errtrace_failure_class="dependency"} > 3 * 0.001
              and job_class:errtrace_incidents:ratio2h{errtrace_failure_class="dependency"} > 3 * 0.001
              or
              job_class:errtrace_incidents:ratio3d{errtrace_failure_class="dependency"} > 1 * 0.001
              and job_class:errtrace_incidents:ratio6h{errtrace_failure_class="dependency"} > 1 * 0.001
            )
            and job_class:errtrace_incidents:increase1d{errtrace_failure_class="dependency"} >= 10
          )
          + on (job, deployment_environment_name) group_right () 0 * (
            sum_over_time(job_dependency:errtrace_failures:increase5m[6h])
              >= on (job, deployment_environment_name) group_left () max by (job, deployment_environment_name) (sum_over_time(job_dependency:errtrace_failures:increase5m[6h])) / 2
          )
        for: "15m"
        labels:
          severity: ticket
          kind: dependency
        annotations:
          summary: "Failing dependencies{{ with $labels.errtrace_dependency_name }} ({{ . }}){{ end }} are wearing down the error budget of {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }}"
          description: |-
            {{ $value | humanizePercentage }} of requests failed as `dependency`; the objective allows 0.1%.{{ with printf `sort_desc(topk(3, sum by (http_route) (job_route_class_dependency:errtrace_failures:increase5m{errtrace_failure_class="dependency", http_route!="", job=%q, deployment_environment_name=%q, errtrace_dependency_name=%q})))` $labels.job $labels.deployment_environment_name $labels.errtrace_dependency_name | query }} Most failures:{{ range . }} {{ .Labels.http_route }}{{ end }}{{ end }}
          dashboard_url: "http://localhost:3000/d/errtrace-dependencies?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}{{ with $labels.errtrace_dependency_name }}&var-dependency={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtracedependencyburnrate"
      - alert: ErrtraceInternalBurnRate
        expr: |-
          (
            job_class:errtrace_incidents:ratio1h{errtrace_failure_class="internal"} > 14.4 * 0.001
            and job_class:errtrace_incidents:ratio5m{errtrace_failure_class="internal"} > 14.4 * 0.001
            or
            job_class:errtrace_incidents:ratio6h{errtrace_failure_class="internal"} > 6 * 0.001
            and job_class:errtrace_incidents:ratio30m{errtrace_failure_class="internal"} > 6 * 0.001
            and job_class:errtrace_incidents:ratio5m{errtrace_failure_class="internal"} > 3 * 0.001
            or
            job_class:errtrace_incidents:ratio5m{errtrace_failure_class="internal"} >= 0.25
            and job_class:errtrace_requests:increase5m{errtrace_failure_class="internal"} >= 10
          )
          and job_class:errtrace_incidents:increase1h{errtrace_failure_class="internal"} >= 10
        for: "2m"
        labels:
          severity: page
          kind: internal
        annotations:
          summary: "The service's own errors are burning the error budget of {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }} fast"
          description: |-
            {{ $value | humanizePercentage }} of requests failed as `internal`; the objective allows 0.1%.{{ with printf `sort_desc(topk(3, sum by (http_route) (job_route_class_dependency:errtrace_failures:increase5m{errtrace_failure_class="internal", http_route!="", job=%q, deployment_environment_name=%q})))` $labels.job $labels.deployment_environment_name | query }} Most failures:{{ range . }} {{ .Labels.http_route }}{{ end }}{{ end }}
          dashboard_url: "http://localhost:3000/d/errtrace-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtraceinternalburnrate"
      - alert: ErrtraceInternalBurnRate
        expr: |-
          (
            job_class:errtrace_incidents:ratio1d{errtrace_failure_class="internal"} > 3 * 0.001
            and job_class:errtrace_incidents:ratio2h{errtrace_failure_class="internal"} > 3 * 0.001
            or
            job_class:errtrace_incidents:ratio3d{errtrace_failure_class="internal"} > 1 * 0.001
            and job_class:errtrace_incidents:ratio6h{errtrace_failure_class="internal"} > 1 * 0.001
          )
          and job_class:errtrace_incidents:increase1d{errtrace_failure_class="internal"} >= 10
        for: "15m"
        labels:
          severity: ticket
          kind: internal
        annotations:
          summary: "The service's own errors are wearing down the error budget of {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }}"
          description: |-
            {{ $value | humanizePercentage }} of requests failed as `internal`; the objective allows 0.1%.{{ with printf `sort_desc(topk(3, sum by (http_route) (job_route_class_dependency:errtrace_failures:increase5m{errtrace_failure_class="internal", http_route!="", job=%q, deployment_environment_name=%q})))` $labels.job $labels.deployment_environment_name | query }} Most failures:{{ range . }} {{ .Labels.http_route }}{{ end }}{{ end }}
          dashboard_url: "http://localhost:3000/d/errtrace-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtraceinternalburnrate"
      - record: job_route_class_dependency:errtrace_incidents:ratio5m
        expr: |-
          clamp_max(job_route_class_dependency:errtrace_failures:increase5m{errtrace_failure_class=~"dependency|internal", http_route!=""}
          / on (job, deployment_environment_name, http_route, http_request_method) group_left () job_route:errtrace_route_requests:increase5m{http_route!~"(?i)(.*/)?_*(health|live|ready|liveness|readiness|ping|metrics|up)(z|[_-]?check)?_*/?"}, 1)
      - alert: ErrtraceDependencyRouteFailing
        expr: |-
          job_route_class_dependency:errtrace_incidents:ratio5m{errtrace_failure_class="dependency"} >= 0.5
          and job_route_class_dependency:errtrace_incidents:ratio5m{errtrace_failure_class="dependency"} offset 5m >= 0.5
          and sum by (job, deployment_environment_name, http_route, http_request_method, errtrace_failure_class, errtrace_dependency_name) (
            (
              last_over_time(errtrace_failures_total{errtrace_failure_class="dependency", http_route!=""}[30m])
              unless last_over_time(errtrace_failures_total{errtrace_failure_class="dependency", http_route!=""}[1h] offset 30m)
              unless resets(errtrace_failures_total{errtrace_failure_class="dependency", http_route!=""}[30m]) > 0
            )
            or increase(errtrace_failures_total{errtrace_failure_class="dependency", http_route!=""}[30m])
          ) >= 10
          unless on (job, deployment_environment_name) max_over_time(job_class:errtrace_requests:increase5m{errtrace_failure_class="dependency"}[5m])
            > on (job, deployment_environment_name) 100 * 0.001 * job:errtrace_requests:increase5m
        for: "2m"
        keep_firing_for: "2m"
        labels:
          severity: page
          kind: dependency
        annotations:
          summary: "{{ $labels.http_request_method }} {{ $labels.http_route }} of {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }} is failing{{ with $labels.errtrace_dependency_name }} because of {{ . }}{{ end }}"
          description: "{{ $value | humanizePercentage }} of the last five minutes' requests to this route failed as `dependency`."
          dashboard_url: "http://localhost:3000/d/errtrace-dependencies?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}{{ with $labels.errtrace_dependency_name }}&var-dependency={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtracedependencyroutefailing"
      - alert: ErrtraceInternalRouteFailing
        expr: |-
          job_route_class_dependency:errtrace_incidents:ratio5m{errtrace_failure_class="internal"} >= 0.5
          and job_route_class_dependency:errtrace_incidents:ratio5m{errtrace_failure_class="internal"} offset 5m >= 0.5
          and sum by (job, deployment_environment_name, http_route, http_request_method, errtrace_failure_class, errtrace_dependency_name) (
            (
              last_over_time(errtrace_failures_total{errtrace_failure_class="internal", http_route!=""}[30m])
              unless last_over_time(errtrace_failures_total{errtrace_failure_class="internal", http_route!=""}[1h] offset 30m)
              unless resets(errtrace_failures_total{errtrace_failure_class="internal", http_route!=""}[30m]) > 0
            )
            or increase(errtrace_failures_total{errtrace_failure_class="internal", http_route!=""}[30m])
          ) >= 10
          unless on (job, deployment_environment_name) max_over_time(job_class:errtrace_requests:increase5m{errtrace_failure_class="internal"}[5m])
            > on (job, deployment_environment_name) 100 * 0.001 * job:errtrace_requests:increase5m
        for: "2m"
        keep_firing_for: "2m"
        labels:
          severity: page
          kind: internal
        annotations:
          summary: "{{ $labels.http_request_method }} {{ $labels.http_route }} of {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }} is failing{{ with $labels.errtrace_dependency_name }} because of {{ . }}{{ end }}"
          description: "{{ $value | humanizePercentage }} of the last five minutes' requests to this route failed as `internal`."
          dashboard_url: "http://localhost:3000/d/errtrace-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtraceinternalroutefailing"
      - record: job_dependency_class_cause:errtrace_callouts:increase5m
        expr: |-
          sum by (job, deployment_environment_name, errtrace_dependency_name, errtrace_failure_class, errtrace_failure_cause) (
            (
              last_over_time(errtrace_callouts_total[5m])
              unless last_over_time(errtrace_callouts_total[1h] offset 5m)
              unless resets(errtrace_callouts_total[5m]) > 0
              unless on (job, deployment_environment_name, instance) instance:errtrace_requests:catching_up
            )
            or increase(errtrace_callouts_total[5m])
          )
      - record: job_dependency_le:errtrace_callout_budget_used_bucket:increase5m
        expr: |-
          sum by (job, deployment_environment_name, errtrace_dependency_name, le) (
            (
              last_over_time(errtrace_callout_budget_used_bucket{le=~"0.8|[+]Inf"}[5m])
              unless last_over_time(errtrace_callout_budget_used_bucket{le=~"0.8|[+]Inf"}[1h] offset 5m)
              unless resets(errtrace_callout_budget_used_bucket{le=~"0.8|[+]Inf"}[5m]) > 0
              unless on (job, deployment_environment_name, instance) instance:errtrace_requests:catching_up
            )
            or increase(errtrace_callout_budget_used_bucket{le=~"0.8|[+]Inf"}[5m])
          )
      - alert: ErrtraceDependencyOutage
        expr: |-
          (sum by (job, deployment_environment_name, errtrace_dependency_name) (job_dependency_class_cause:errtrace_callouts:increase5m{errtrace_failure_class="dependency"}) >= 10)
          / sum by (job, deployment_environment_name, errtrace_dependency_name) (job_dependency_class_cause:errtrace_callouts:increase5m{errtrace_failure_class!="cancelled"})
          >= 0.25
          and (
            (sum by (job, deployment_environment_name, errtrace_dependency_name) (job_dependency:errtrace_failures:increase5m) >= 5)
              > on (job, deployment_environment_name) group_left () 0.001 * job:errtrace_requests:increase5m
            or (sum by (job, deployment_environment_name, errtrace_dependency_name) (job_dependency:errtrace_failures:increase5m) >= 5)
              > sum by (job, deployment_environment_name, errtrace_dependency_name) (job_dependency_class_cause:errtrace_callouts:increase5m{errtrace_failure_class="dependency"}) / 10
            or sum by (job, deployment_environment_name, errtrace_dependency_name) (job_dependency_class_cause:errtrace_callouts:increase5m{errtrace_failure_class="dependency"})
              and on (job, deployment_environment_name) (job_dependency:errtrace_failures:increase5m{errtrace_dependency_name=""} >= 10) > on (job, deployment_environment_name) group_left () 0.001 * job:errtrace_requests:increase5m
          )
        for: "30s"
        keep_firing_for: "5m"
        labels:
          severity: page
          kind: dependency
        annotations:
          summary: "{{ $labels.errtrace_dependency_name }} is down for {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }}"
          description: |-
            {{ $value | humanizePercentage }} of the last five minutes' calls got no answer or a server error.{{ with printf `sort_desc(topk(3, sum by (http_route) (job_route_class_dependency:errtrace_failures:increase5m{errtrace_failure_class="dependency", http_route!="", job=%q, deployment_environment_name=%q, errtrace_dependency_name=%q})))` $labels.job $labels.deployment_environment_name $labels.errtrace_dependency_name | query }} Most failures:{{ range . }} {{ .Labels.http_route }}{{ end }}{{ end }}
          dashboard_url: "http://localhost:3000/d/errtrace-dependencies?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}{{ with $labels.errtrace_dependency_name }}&var-dependency={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtracedependencyoutage"
      - alert: ErrtraceDependencyOutage
        expr: |-
          (sum by (job, deployment_environment_name, errtrace_dependency_name) (job_dependency_class_cause:errtrace_callouts:increase5m{errtrace_failure_class="dependency"}) >= 10)
          / sum by (job, deployment_environment_name, errtrace_dependency_name) (job_dependency_class_cause:errtrace_callouts:increase5m{errtrace_failure_class!="cancelled"})
          >= 0.25
        for: "5m"
        labels:
          severity: ticket
          kind: dependency
        annotations:
          summary: "{{ $labels.errtrace_dependency_name }} is failing for {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }}"
          description: "{{ $value | humanizePercentage }} of the last five minutes' calls got no answer or a server error."
          dashboard_url: "http://localhost:3000/d/errtrace-dependencies?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}{{ with $labels.errtrace_dependency_name }}&var-dependency={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtracedependencyoutage"
      - alert: ErrtraceDependencyTimeouts
        expr: |-
          (sum by (job, deployment_environment_name, errtrace_dependency_name) (job_dependency_class_cause:errtrace_callouts:increase5m{errtrace_failure_cause="timeout"}) >= 10)
          / sum by (job, deployment_environment_name, errtrace_dependency_name) (job_dependency_class_cause:errtrace_callouts:increase5m{errtrace_failure_class!="cancelled"})
          >= 0.05
        for: "5m"
        labels:
          severity: ticket
          kind: dependency
        annotations:
          summary: "{{ $labels.errtrace_dependency_name }} is timing out for {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }}"
          description: "{{ $value | humanizePercentage }} of the last five minutes' calls timed out."
          dashboard_url: "http://localhost:3000/d/errtrace-dependencies?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}{{ with $labels.errtrace_dependency_name }}&var-dependency={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtracedependencytimeouts"
      - alert: ErrtraceDependencyThrottling
        expr: |-
          (sum by (job, deployment_environment_name, errtrace_dependency_name) (job_dependency_class_cause:errtrace_callouts:increase5m{errtrace_failure_class="rate_limited"}) >= 10)
          / sum by (job, deployment_environment_name, errtrace_dependency_name) (job_dependency_class_cause:errtrace_callouts:increase5m{errtrace_failure_class!="cancelled"})
          >= 0.05
        for: "5m"
        labels:
          severity: ticket
          kind: dependency
        annotations:
          summary: "{{ $labels.errtrace_dependency_name }} is throttling {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }}"
          description: "{{ $value | humanizePercentage }} of the last five minutes' calls were throttled or over quota."
          dashboard_url: "http://localhost:3000/d/errtrace-dependencies?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}{{ with $labels.errtrace_dependency_name }}&var-dependency={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtracedependencythrottling"
      - alert: ErrtraceDependencyCredentialsRejected
        expr: |-
          (sum by (job, deployment_environment_name, errtrace_dependency_name) (job_dependency_class_cause:errtrace_callouts:increase5m{errtrace_failure_class=~"authentication|authorization"}) >= 10)
          / sum by (job, deployment_environment_name, errtrace_dependency_name) (job_dependency_class_cause:errtrace_callouts:increase5m{errtrace_failure_class!="cancelled"})
          >= 0.25
        for: "5m"
        labels:
          severity: ticket
          kind: dependency
        annotations:
          summary: "{{ $labels.errtrace_dependency_name }} rejects the credentials of {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }}"
          description: "{{ $value | humanizePercentage }} of the last five minutes' calls were denied."
          dashboard_url: "http://localhost:3000/d/errtrace-dependencies?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}{{ with $labels.errtrace_dependency_name }}&var-dependency={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtracedependencycredentialsrejected"
      - alert: ErrtraceDependencyBudgetNearlyUsed
        expr: |-
          (sum by (job, deployment_environment_name, errtrace_dependency_name) (job_dependency_le:errtrace_callout_budget_used_bucket:increase5m{le="+Inf"})
           - sum by (job, deployment_environment_name, errtrace_dependency_name) (job_dependency_le:errtrace_callout_budget_used_bucket:increase5m{le="0.8"}) >= 10)
          / sum by (job, deployment_environment_name, errtrace_dependency_name) (job_dependency_le:errtrace_callout_budget_used_bucket:increase5m{le="+Inf"})
          >= 0.05
        for: "5m"
        labels:
          severity: ticket
          kind: dependency
        annotations:
          summary: "{{ $labels.errtrace_dependency_name }} is close to the timeout set by {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }}"
          description: "{{ $value | humanizePercentage }} of the last five minutes' calls took more than 80% of their time limit."
          dashboard_url: "http://localhost:3000/d/errtrace-dependencies?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}{{ with $labels.errtrace_dependency_name }}&var-dependency={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtracedependencybudgetnearlyused"
      - record: job_class:errtrace_user_requests:increase5m
        expr: |-
          clamp_min(job_class:errtrace_requests:increase5m{errtrace_failure_class="none"}
            - on (job, deployment_environment_name) group_left () sum by (job, deployment_environment_name) (job_route:errtrace_route_requests:increase5m{http_route=~"(?i)(.*/)?_*(health|live|ready|liveness|readiness|ping|metrics|up)(z|[_-]?check)?_*/?"}), 0)
          or sum by (job, deployment_environment_name, errtrace_failure_class) (job_route_class_dependency:errtrace_failures:increase5m{errtrace_failure_class="not_found", http_route!=""})
          or 0 * sum by (job, deployment_environment_name, errtrace_failure_class) (job_route_class_dependency:errtrace_failures:increase5m{errtrace_failure_class="not_found"})
          or job_class:errtrace_requests:increase5m
      - record: job_class:errtrace_requests:usual_increase5m
        expr: "avg_over_time(job_class:errtrace_user_requests:increase5m[3h] offset 45m)"
      - alert: ErrtraceValidationSpike
        expr: |-
          (sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="validation"}) >= 10)
            / sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m) >= 0.02
          and sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="validation"})
            / sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class!~"validation"})
            > 3 * (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class="validation"}) + 1)
            / (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class!~"validation"}) + 1)
          and sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="validation"})
            > 2 * sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class="validation"})
          unless (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class!~"validation"}) < 600)
            < sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class!~"validation"})
            - sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="validation"})
        for: "5m"
        labels:
          severity: ticket
          kind: validation
        annotations:
          summary: "A spike of validation errors in {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }}"
          description: "{{ $value | humanizePercentage }} of requests are validation errors, far above usual."
          dashboard_url: "http://localhost:3000/d/errtrace-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtracevalidationspike"
      - alert: ErrtraceDenialSpike
        expr: |-
          (sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class=~"authentication|authorization"}) >= 10)
            / sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m) >= 0.02
          and sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class=~"authentication|authorization"})
            / sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class!~"authentication|authorization"})
            > 3 * (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class=~"authentication|authorization"}) + 1)
            / (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class!~"authentication|authorization"}) + 1)
          and sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class=~"authentication|authorization"})
            > 2 * sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class=~"authentication|authorization"})
          unless (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class!~"authentication|authorization"}) < 600)
            < sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class!~"authentication|authorization"})
            - sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class=~"authentication|authorization"})
        for: "5m"
        labels:
          severity: ticket
          kind: denial
        annotations:
          summary: "A spike of denials in {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }}"
          description: "{{ $value | humanizePercentage }} of requests are denials, far above usual."
          dashboard_url: "http://localhost:3000/d/errtrace-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtracedenialspike"
      - alert: ErrtraceNotFoundSpike
        expr: |-
          (sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="not_found"}) >= 10)
            / sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m) >= 0.02
          and sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="not_found"})
            / sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class!~"not_found"})
            > 3 * (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class="not_found"}) + 1)
            / (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class!~"not_found"}) + 1)
          and sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="not_found"})
            > 2 * sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class="not_found"})
          unless (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class!~"not_found"}) < 600)
            < sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class!~"not_found"})
            - sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="not_found"})
        for: "5m"
        labels:
          severity: ticket
          kind: not_found
        annotations:
          summary: "A spike of not-found errors in {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }}"
          description: "{{ $value | humanizePercentage }} of requests are not-found errors, far above usual."
          dashboard_url: "http://localhost:3000/d/errtrace-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtracenotfoundspike"
      - alert: ErrtraceConflictSpike
        expr: |-
          (sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="conflict"}) >= 10)
            / sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m) >= 0.02
          and sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="conflict"})
            / sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class!~"conflict"})
            > 3 * (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class="conflict"}) + 1)
            / (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class!~"conflict"}) + 1)
          and sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="conflict"})
            > 2 * sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class="conflict"})
          unless (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class!~"conflict"}) < 600)
            < sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class!~"conflict"})
            - sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="conflict"})
        for: "5m"
        labels:
          severity: ticket
          kind: conflict
        annotations:
          summary: "A spike of conflicts in {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }}"
          description: "{{ $value | humanizePercentage }} of requests are conflicts, far above usual."
          dashboard_url: "http://localhost:3000/d/errtrace-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtraceconflictspike"
      - alert: ErrtraceDomainSpike
        expr: |-
          (sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="domain"}) >= 10)
            / sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m) >= 0.02
          and sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="domain"})
            / sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class!~"domain"})
            > 3 * (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class="domain"}) + 1)
            / (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class!~"domain"}) + 1)
          and sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="domain"})
            > 2 * sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class="domain"})
          unless (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class!~"domain"}) < 600)
            < sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class!~"domain"})
            - sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="domain"})
        for: "5m"
        labels:
          severity: ticket
          kind: domain
        annotations:
          summary: "A spike of rejections by product rules in {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }}"
          description: "{{ $value | humanizePercentage }} of requests are rejections by product rules, far above usual."
          dashboard_url: "http://localhost:3000/d/errtrace-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtracedomainspike"
      - alert: ErrtraceRateLimitSpike
        expr: |-
          (sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="rate_limited"}) >= 10)
            / sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m) >= 0.02
          and sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="rate_limited"})
            / sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class!~"rate_limited"})
            > 3 * (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class="rate_limited"}) + 1)
            / (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class!~"rate_limited"}) + 1)
          and sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="rate_limited"})
            > 2 * sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class="rate_limited"})
          unless (sum by (job, deployment_environment_name) (job_class:errtrace_requests:usual_increase5m{errtrace_failure_class!~"rate_limited"}) < 600)
            < sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class!~"rate_limited"})
            - sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class="rate_limited"})
        for: "5m"
        labels:
          severity: ticket
          kind: rate_limited
        annotations:
          summary: "A spike of throttled requests in {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }}"
          description: "{{ $value | humanizePercentage }} of requests are throttled requests, far above usual."
          dashboard_url: "http://localhost:3000/d/errtrace-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtraceratelimitspike"
      - alert: ErrtraceDenialSpike
        expr: |-
          (sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class=~"authentication|authorization"}) >= 10)
            / sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m) >= 0.5
          and on (job, deployment_environment_name) (
            (max_over_time(job_class:errtrace_user_requests:increase5m{errtrace_failure_class="none"}[20m]) >= 10)
              > 2 * job_class:errtrace_user_requests:increase5m{errtrace_failure_class="none"}
            and on (job, deployment_environment_name) sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class=~"authentication|authorization"})
              > 2 * min_over_time(sum by (job, deployment_environment_name) (job_class:errtrace_user_requests:increase5m{errtrace_failure_class=~"authentication|authorization"})[20m:1m])
            or ALERTS{alertname="ErrtraceDenialSpike", severity="page", alertstate="firing"}
          )
        for: "2m"
        keep_firing_for: "5m"
        labels:
          severity: page
          kind: denial
        annotations:
          summary: "Users are locked out of {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }}"
          description: "{{ $value | humanizePercentage }} of requests are denied, and successes have fallen by more than half."
          dashboard_url: "http://localhost:3000/d/errtrace-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtracedenialspike"
      - record: job:errtrace_user_requests:latest_per_minute
        expr: |-
          (sum by (job, deployment_environment_name) (
            irate(errtrace_requests_total[5m]) * 60
            or last_over_time(errtrace_requests_total[90s])
          ) - sum by (job, deployment_environment_name) (
            irate(errtrace_route_requests_total{http_route=~"(?i)(.*/)?_*(health|live|ready|liveness|readiness|ping|metrics|up)(z|[_-]?check)?_*/?"}[5m]) * 60
            or last_over_time(errtrace_route_requests_total{http_route=~"(?i)(.*/)?_*(health|live|ready|liveness|readiness|ping|metrics|up)(z|[_-]?check)?_*/?"}[90s])
          )
          or sum by (job, deployment_environment_name) (
            irate(errtrace_requests_total[5m]) * 60
            or last_over_time(errtrace_requests_total[90s])
          ))
          and on (job, deployment_environment_name) last_over_time(errtrace_requests_total{errtrace_failure_class="none"}[90s])
      - alert: ErrtraceServiceSilent
        expr: |-
          last_over_time(job:errtrace_user_requests:latest_per_minute[1d]) >= 50
          unless on (job, deployment_environment_name) last_over_time(errtrace_requests_total{errtrace_failure_class="none"}[5m])
        for: "5m"
        labels:
          severity: page
          kind: silence
        annotations:
          summary: "{{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }} stopped reporting"
          description: |-
            It was serving {{ $value | printf "%.0f" }} requests a minute, and has sent no metrics for ten minutes: the service or its pipeline is down.
          dashboard_url: "http://localhost:3000/d/errtrace-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtraceservicesilent"
      - alert: ErrtraceServiceSilent
        expr: |-
          last_over_time(job:errtrace_user_requests:latest_per_minute[1d]) >= 2 < 50
          unless on (job, deployment_environment_name) last_over_time(errtrace_requests_total{errtrace_failure_class="none"}[5m])
        for: "5m"
        labels:
          severity: ticket
          kind: silence
        annotations:
          summary: "{{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }} stopped reporting"
          description: |-
            It was serving {{ $value | printf "%.0f" }} requests a minute, and has sent no metrics for ten minutes: the service or its pipeline is down.
          dashboard_url: "http://localhost:3000/d/errtrace-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtraceservicesilent"
      - record: job_dependency:errtrace_overdue:increase5m
        expr: |-
          sum by (job, deployment_environment_name, errtrace_dependency_name) (
            (
              last_over_time(errtrace_overdue_total[5m])
              unless last_over_time(errtrace_overdue_total[1h] offset 5m)
              unless resets(errtrace_overdue_total[5m]) > 0
              unless on (job, deployment_environment_name, instance) instance:errtrace_requests:catching_up
            )
            or increase(errtrace_overdue_total[5m])
          )
      - record: job_dependency:errtrace_overdue:increase1h
        expr: |-
          sum by (job, deployment_environment_name, errtrace_dependency_name) (
            (
              last_over_time(errtrace_overdue_total[1h])
              unless last_over_time(errtrace_overdue_total[1h] offset 1h)
              unless resets(errtrace_overdue_total[1h]) > 0
            )
            or increase(errtrace_overdue_total[1h])
          )
      - alert: ErrtraceRequestsOverdue
        expr: |-
          (job_dependency:errtrace_overdue:increase5m >= 10)
            > on (job, deployment_environment_name) group_left () 14.4 * 0.001 * job:errtrace_requests:increase5m
          or (
            max_over_time(job_dependency:errtrace_overdue:increase5m[5m]) >= 3
            and on (job, deployment_environment_name) job:errtrace_requests:increase5m offset 10m >= 250
            or sum by (job, deployment_environment_name, errtrace_dependency_name) (ALERTS{alertname="ErrtraceRequestsOverdue", severity="page", alertstate="firing"})
          ) and on (job, deployment_environment_name) job:errtrace_requests:increase5m == 0
        for: "2m"
        keep_firing_for: "3m"
        labels:
          severity: page
          kind: overdue
        annotations:
          summary: "Requests to {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }} are hanging{{ with $labels.errtrace_dependency_name }} on {{ . }}{{ end }}"
          description: "They had no response within `overdue_after`. `errtrace list` finds them."
          dashboard_url: "http://localhost:3000/d/errtrace-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtracerequestsoverdue"
      - alert: ErrtraceRequestsOverdue
        expr: |-
          job_dependency:errtrace_overdue:increase1h >= 10
          and max_over_time(job_dependency:errtrace_overdue:increase5m[10m]) > 0
          unless on (job, deployment_environment_name, errtrace_dependency_name) last_over_time(ALERTS{alertname="ErrtraceRequestsOverdue", severity="page", alertstate="firing"}[15m])
        for: "15m"
        labels:
          severity: ticket
          kind: overdue
        annotations:
          summary: "Requests to {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }} are hanging{{ with $labels.errtrace_dependency_name }} on {{ . }}{{ end }}"
          description: "They had no response within `overdue_after`. `errtrace list` finds them."
          dashboard_url: "http://localhost:3000/d/errtrace-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtracerequestsoverdue"
      - record: job_name:errtrace_jobs_failed:increase1h
        expr: |-
          sum by (job, deployment_environment_name, errtrace_job_name) (
            (
              last_over_time(errtrace_jobs_total{errtrace_job_final="true", errtrace_failure_class!~"none|cancelled"}[1h])
              unless last_over_time(errtrace_jobs_total{errtrace_job_final="true", errtrace_failure_class!~"none|cancelled"}[1h] offset 1h)
              unless resets(errtrace_jobs_total{errtrace_job_final="true", errtrace_failure_class!~"none|cancelled"}[1h]) > 0
            )
            or increase(errtrace_jobs_total{errtrace_job_final="true", errtrace_failure_class!~"none|cancelled"}[1h])
          ) > 0
      - record: job_name:errtrace_jobs_failed:ratio1h
        expr: |-
          job_name:errtrace_jobs_failed:increase1h
          / sum by (job, deployment_environment_name, errtrace_job_name) (
            (
              last_over_time(errtrace_jobs_total{errtrace_job_final="true"}[1h])
              unless last_over_time(errtrace_jobs_total{errtrace_job_final="true"}[1h] offset 1h)
              unless resets(errtrace_jobs_total{errtrace_job_final="true"}[1h]) > 0
            )
            or increase(errtrace_jobs_total{errtrace_job_final="true"}[1h])
            or (
              last_over_time(errtrace_jobs_total{errtrace_failure_class="none"}[1h])
              unless last_over_time(errtrace_jobs_total{errtrace_failure_class="none"}[1h] offset 1h)
              unless resets(errtrace_jobs_total{errtrace_failure_class="none"}[1h]) > 0
            )
            or increase(errtrace_jobs_total{errtrace_failure_class="none"}[1h])
          )
      - alert: ErrtraceJobFailures
        expr: |-
          job_name:errtrace_jobs_failed:ratio1h >= 0.05
          or job_name:errtrace_jobs_failed:ratio1h > 0.001 and job_name:errtrace_jobs_failed:increase1h >= 10
        for: "2m"
        labels:
          severity: ticket
          kind: job
        annotations:
          summary: "The job {{ $labels.errtrace_job_name }} of {{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }} is failing"
          description: "{{ $value | humanizePercentage }} of the last hour's runs failed, and will not be tried again."
          dashboard_url: "http://localhost:3000/d/errtrace-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtracejobfailures"
  - name: errtrace-new-failures
    interval: "1m"
    rules:
      - record: job_group:errtrace_failures:sum
        expr: |-
          sum by (job, deployment_environment_name, errtrace_failure_group) (last_over_time(errtrace_failures_total{errtrace_failure_class="internal", errtrace_failure_group!~"|other"}[5m]))
      - alert: ErrtraceInternalNewFailure
        expr: |-
          job_group:errtrace_failures:sum
          unless last_over_time(job_group:errtrace_failures:sum[7d] offset 15m)
          and on (job, deployment_environment_name) last_over_time(job:errtrace_requests:increase5m[7d] offset 30m)
        for: "1m"
        keep_firing_for: "45m"
        labels:
          severity: ticket
          kind: internal
        annotations:
          summary: "{{ $labels.job }}{{ with $labels.deployment_environment_name }} in {{ . }}{{ end }} has a new internal failure, group {{ $labels.errtrace_failure_group }}"
          description: "The service has not failed in this way in the last week. `errtrace list --group {{ $labels.errtrace_failure_group }}` finds the requests."
          dashboard_url: "http://localhost:3000/d/errtrace-overview?var-job={{ $labels.job | urlquery }}{{ with $labels.deployment_environment_name }}&var-environment={{ . | urlquery }}{{ end }}"
          runbook_url: "docs/runbooks.md#errtraceinternalnewfailure"
