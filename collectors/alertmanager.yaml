# Each kind of incident goes to the people who can act on it. The receivers are empty: give each one
# your pager's or tracker's settings. Until then alerts show only on Alertmanager's own page.

route:
  receiver: service-tickets
  group_by: [alertname, job, deployment_environment_name]
  # Services export once a minute, each at its own moment. This lets one incident's alerts gather.
  group_wait: 1m
  group_interval: 5m
  repeat_interval: 1d
  routes:
    # To keep an environment from paging, name it here:
    # - matchers: [deployment_environment_name=~"staging|dev"]
    #   receiver: service-tickets
    - matchers: [severity="page"]
      receiver: service-pager
      group_by: [kind, job, deployment_environment_name]
      repeat_interval: 4h
      routes:
        # One page for one dependency, however many services call it and whichever alerts they raise.
        - matchers: [errtrace_dependency_name!="", kind=~"dependency|overdue"]
          receiver: dependency-pager
          group_by: [errtrace_dependency_name, deployment_environment_name]
        - matchers: [kind="dependency"]
          receiver: dependency-pager
          group_by: [kind, deployment_environment_name]
        # A dead Collector silences every service at once.
        - matchers: [kind="silence"]
          group_by: [alertname, deployment_environment_name]
    - matchers: [errtrace_dependency_name!="", kind=~"dependency|overdue"]
      receiver: dependency-tickets
      group_by: [errtrace_dependency_name, deployment_environment_name]
    - matchers: [kind="dependency"]
      receiver: dependency-tickets
    - matchers: [kind="silence"]
      group_by: [alertname, deployment_environment_name]
    - matchers: [kind="denial"]
      receiver: security-tickets
    - matchers: [kind=~"validation|not_found|rate_limited"]
      receiver: client-tickets
    - matchers: [kind=~"conflict|domain"]
      receiver: product-tickets

# Nothing inhibits across environments, and trouble with one dependency never excuses another's.
inhibit_rules:
  # An outage that pages explains every ticket about that dependency...
  - source_matchers: [alertname="ErrtraceDependencyOutage", severity="page"]
    target_matchers: [kind=~"dependency|overdue", severity="ticket"]
    equal: [errtrace_dependency_name, deployment_environment_name]
  # ...and what it does to its caller, whose worst routes it lists. By job, since two
  # services' "postgresql" may be two servers.
  - source_matchers: [alertname="ErrtraceDependencyOutage", severity="page"]
    target_matchers: [alertname=~"Errtrace(DependencyBurnRate|DependencyRouteFailing|RequestsOverdue)"]
    equal: [job, errtrace_dependency_name, deployment_environment_name]
  - source_matchers: [alertname="ErrtraceDependencyOutage", severity="page"]
    target_matchers: [alertname="ErrtraceDependencyBurnRate", errtrace_dependency_name=""]
    equal: [job, deployment_environment_name]
  # Of the tickets about one dependency, the gravest is enough.
  - source_matchers: [alertname="ErrtraceDependencyOutage"]
    target_matchers: [alertname=~"ErrtraceDependency(Timeouts|Throttling|BudgetNearlyUsed)"]
    equal: [job, errtrace_dependency_name, deployment_environment_name]
  - source_matchers: [alertname="ErrtraceDependencyTimeouts"]
    target_matchers: [alertname="ErrtraceDependencyBudgetNearlyUsed"]
    equal: [job, errtrace_dependency_name, deployment_environment_name]
  # A page stands for the ticket of the same name.
  - source_matchers: [alertname=~"Errtrace.+", severity="page"]
    target_matchers: [alertname=~"Errtrace.+", severity="ticket"]
    equal: [alertname, job, errtrace_dependency_name, deployment_environment_name]

receivers:
  - name: service-pager
  - name: dependency-pager
  - name: service-tickets
  - name: dependency-tickets
  - name: security-tickets
  - name: client-tickets
  - name: product-tickets
