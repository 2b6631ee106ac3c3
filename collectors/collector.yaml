# OTLP in; metrics to Prometheus; every failed trace, and a share of the rest, to Tempo or Jaeger.
# docs/deployment.md lists the environment variables.

receivers:
  otlp:
    protocols:
      grpc:
        endpoint: ${env:LISTEN_HOST:-127.0.0.1}:4317
      http:
        endpoint: ${env:LISTEN_HOST:-127.0.0.1}:4318

processors:
  memory_limiter:
    check_interval: 1s
    limit_mib: ${env:MEMORY_MIB:-1024}

  tail_sampling:
    # A trace leaves as soon as a policy matches, and one that never matched is forgotten, not
    # refused. The default strategy, or a non_sampled_cache_size, would drop a slow request's failure.
    sampling_strategy: span-ingest
    decision_wait: 30s
    num_traces: 50000
    decision_cache:
      sampled_cache_size: 200000
    policies:
      # By class, not by span status: a 4xx never marks a SERVER span as an error.
      - name: failures
        type: string_attribute
        string_attribute:
          key: errtrace.failure.class
          values: [".+"]
          enabled_regex_matching: true
      # The report of an overdue request, and that request's own span, which says how it ended.
      - name: overdue
        type: numeric_attribute
        numeric_attribute:
          key: errtrace.overdue.after_ms
          min_value: 1
      - name: errors-of-services-without-errtrace
        type: status_code
        status_code:
          status_codes: [ERROR]
      - name: the-rest
        type: probabilistic
        probabilistic:
          sampling_percentage: ${env:SAMPLE_PERCENT:-5}

  # errtrace redacts what it writes. This is for what other instrumentation writes.
  redaction:
    allow_all_keys: true
    summary: silent
    ignored_key_patterns: ['^errtrace\.']
    blocked_key_patterns:
      - '(?i)(authorization|cookie|password|passwd|secret|token|api[._-]?key|credentials?)$'
      - '^url\.query$'
      - '^db\.(query\.parameter\.|statement\.parameters$)'
    blocked_values:
      - '\?[\w.%\[\]-]+=[^\s"''#]*' # a URL's query
      - '[^\s/:@"'']*:[^\s/]+@' # a URL's user and password
      - '(?i)\bbearer\s+[\w.~+/=-]{8,}'
      - '(?i)\bauthorization["'']?\s*[:=]\s*["'']?\w+\s+[^\s"'']+'
      - '(?i)(password|passwd|pwd|secret|token|api[_-]?key)["'']?\s*[:=]\s*("[^"]*"|''[^'']*''|[^\s,;&]+)'

  # A status message quotes the exception, but redaction reads only attributes.
  transform/status_to_attribute:
    error_mode: ignore
    trace_statements:
      - set(span.attributes["status_message_in_redaction"], span.status.message) where span.status.message != ""
  transform/status_from_attribute:
    error_mode: ignore
    trace_statements:
      - set(span.status.message, span.attributes["status_message_in_redaction"]) where span.status.message != ""
      - delete_key(span.attributes, "status_message_in_redaction")

  # Of the resource, only `job` and `instance` reach a series. Alerts also need the environment, or
  # staging's traffic hides production's silence. A series that already has the label keeps its own.
  transform/environment:
    error_mode: ignore
    metric_statements:
      - context: resource
        statements:
          - >-
            set(resource.attributes["deployment.environment.name"], resource.attributes["deployment.environment"])
            where resource.attributes["deployment.environment.name"] == nil
            and resource.attributes["deployment.environment"] != nil
      - context: datapoint
        statements:
          - >-
            set(datapoint.attributes["deployment.environment.name"], resource.attributes["deployment.environment.name"])
            where resource.attributes["deployment.environment.name"] != nil
            and datapoint.attributes["deployment.environment.name"] == nil
            and datapoint.attributes["deployment_environment_name"] == nil

exporters:
  otlp_http/traces:
    endpoint: ${env:TRACES_URL:-http://tempo:4318}
    retry_on_failure:
      initial_interval: 1s
      max_interval: 10s
      max_elapsed_time: 0s # Never give up: the size of the queue is the limit.
    sending_queue:
      storage: file_storage
      sizer: items
      queue_size: 1000000
      batch:
        min_size: 512
        max_size: 2048

  # Pushed, so that `job` and `instance` are the service's own and any number of Collectors can share
  # the work. Counters are cumulative: a lost export costs resolution, never counts.
  prometheus_remote_write:
    http:
      endpoint: ${env:METRICS_URL:-http://prometheus:9090/api/v1/write}
    translation_strategy: UnderscoreEscapingWithSuffixes
    # The scope's version would start a new series at each upgrade.
    disable_scope_info: true
    retry_on_failure:
      max_interval: 10s
      max_elapsed_time: 30m

extensions:
  file_storage:
    directory: ${env:QUEUE_DIR:-/var/lib/otelcol/queue}
    create_directory: true
    compaction:
      on_rebound: true
      directory: ${env:QUEUE_DIR:-/var/lib/otelcol/queue}

service:
  extensions: [file_storage]
  pipelines:
    traces:
      receivers: [otlp]
      processors:
        - memory_limiter
        - tail_sampling
        - transform/status_to_attribute
        - redaction
        - transform/status_from_attribute
      exporters: [otlp_http/traces]
    metrics:
      receivers: [otlp]
      processors: [memory_limiter, transform/environment]
      exporters: [prometheus_remote_write]
  telemetry:
    metrics:
      readers:
        - pull:
            exporter:
              prometheus:
                host: ${env:LISTEN_HOST:-127.0.0.1}
                port: 8888
