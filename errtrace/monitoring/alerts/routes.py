"""A dead route that is too small to show in its service's total."""

from errtrace.model.kinds import FailureClass
from errtrace.monitoring.alerts.counts import BY_CLASS, BY_ROUTE, FAILED, PROBES, SERVED, gained
from errtrace.monitoring.alerts.policy import PERCENT, WHERE, Policy, Rule, if_label, label, record
from errtrace.monitoring.promql import (
    CLASS,
    DEPENDENCY,
    FAILURES,
    METHOD,
    ROUTE,
    SERVICE,
    of_class,
    on,
    total,
)

_SHARE = "job_route_class_dependency:errtrace_incidents:ratio5m"
_CLASSES = (FailureClass.DEPENDENCY, FailureClass.INTERNAL)
_ROUTED = f'{ROUTE}!=""'


def rules(policy: Policy) -> list[Rule]:
    failed = policy.select(FAILED, of_class(*_CLASSES), _ROUTED)
    # One unready instance fails its probes and hurts nobody.
    served = policy.select(BY_ROUTE, f"{ROUTE}!~{PROBES}")
    share = f"clamp_max({failed}\n/ {on(ROUTE, METHOD)} group_left () {served}, 1)"
    return [record(_SHARE, share), *(_alert(policy, blamed) for blamed in _CLASSES)]


def _alert(policy: Policy, blamed: FailureClass) -> Rule:
    ours = of_class(blamed)
    share = policy.select(_SHARE, ours)
    failures = gained(policy, policy.select(FAILURES, ours, _ROUTED), 30)
    return policy.alert(
        f"Errtrace{blamed.title()}RouteFailing",
        # In two windows running, so that one client's burst on an idle route is not enough.
        f"{share} >= 0.5\n"
        f"and {share} offset {policy.window(5)} >= 0.5\n"
        f"and {total(failures, *SERVICE, ROUTE, METHOD, CLASS, DEPENDENCY)} >= {policy.min_failures}\n"
        # At this rate the service's burn pages, once, where this would page for every route.
        f"unless {on()} max_over_time({policy.select(BY_CLASS, ours)}[{policy.window(5)}])\n"
        f"  > {on()} 100 * {policy.budget} * {policy.select(SERVED)}",
        severity="page",
        kind=blamed.value,
        minutes=2,
        # Less than ErrtraceDependencyOutage, which must outlast this to inhibit it.
        linger=2,
        summary=f"{label(METHOD)} {label(ROUTE)} of {WHERE} is failing"
        + if_label(DEPENDENCY, " because of {{ . }}"),
        description=f"{PERCENT} of the last five minutes' requests to this route failed as `{blamed}`.",
    )
