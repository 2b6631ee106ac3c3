"""The last five minutes' counts of each service, which most alerts read."""

from errtrace.model.attributes import NONE
from errtrace.model.kinds import FailureClass
from errtrace.monitoring import promql
from errtrace.monitoring.alerts.policy import Policy, Rule, record
from errtrace.monitoring.promql import CLASS, DEPENDENCY, METHOD, ROUTE, SERVICE, bracket, of_class, on, total

BY_CLASS = "job_class:errtrace_requests:increase5m"
SERVED = "job:errtrace_requests:increase5m"
BY_ROUTE = "job_route:errtrace_route_requests:increase5m"
FAILED = "job_route_class_dependency:errtrace_failures:increase5m"
#: Requests that failed because of each dependency. Those that name none have no such label.
BLAMED = "job_dependency:errtrace_failures:increase5m"
_CATCHING_UP = "instance:errtrace_requests:catching_up"

#: The usual routes of health probes, whose traffic says nothing about users.
PROBES = '"(?i)(.*/)?_*(health|live|ready|liveness|readiness|ping|metrics|up)(z|[_-]?check)?_*/?"'


def rules(policy: Policy) -> list[Rule]:
    def summed(metric: str, *by: str) -> str:
        return total(recent(policy, policy.select(metric)), *SERVICE, *by)

    outage = of_class(FailureClass.DEPENDENCY)
    return [
        record(_CATCHING_UP, _catching_up(policy)),
        record(BY_CLASS, summed(promql.REQUESTS, CLASS)),
        record(SERVED, policy.total(BY_CLASS)),
        record(BY_ROUTE, summed(promql.ROUTE_REQUESTS, ROUTE, METHOD) + " > 0"),
        record(FAILED, summed(promql.FAILURES, ROUTE, METHOD, CLASS, DEPENDENCY) + " > 0"),
        record(
            BLAMED,
            f"{policy.total(FAILED, outage, by=(CLASS, DEPENDENCY))}\n"
            f"or {on()} {policy.select(BY_CLASS, outage)} > 0",
        ),
    ]


def heartbeat(policy: Policy, minutes: float, offset: float = 0) -> str:
    """The processes that reported within some minutes. An idle one still exports this series."""
    series = policy.select(promql.REQUESTS, of_class(NONE))
    earlier = f" offset {policy.window(offset)}" if offset else ""
    return f"last_over_time({series}[{policy.window(minutes)}]{earlier})"


def _catching_up(policy: Policy) -> str:
    """The processes whose new series may hold counts of any age.

    They are back from a gap in their exports, or of a service that Prometheus has only just met.
    """
    day = 24 * 60
    return (
        f"{heartbeat(policy, 5)} and {heartbeat(policy, day, 5)}\n"
        f"  unless ({heartbeat(policy, 2, 5)} and {heartbeat(policy, 2, 2.5)})\n"
        f"or {heartbeat(policy, 5)}\n"
        f"  unless {on()} {heartbeat(policy, day, 7)}"
    )


def gained(policy: Policy, series: str, minutes: float, *, but: str = "") -> str:
    """What each series gained. increase() alone misses all that a series held at its first sample.

    Unlike `promql.counted`, this leaves out what happened in a gap that began before the window.
    """
    window = policy.window(minutes)
    new = (
        f"last_over_time({series}[{window}])\n"
        f"unless last_over_time({series}[{policy.window(60)}] offset {window})\n"
        f"unless resets({series}[{window}]) > 0"
    )
    return f"{bracket(new + but)}\nor increase({series}[{window}])"


def recent(policy: Policy, series: str) -> str:
    """What each series gained in the last five minutes, and surely no earlier."""
    return gained(policy, series, 5, but=f"\nunless {on('instance')} {policy.select(_CATCHING_UP)}")


def worst_routes(failure_class: FailureClass) -> str:
    """For a description: the routes with most of the alert's failures."""
    labels = [*SERVICE, DEPENDENCY] if failure_class is FailureClass.DEPENDENCY else SERVICE
    series = promql.select(FAILED, of_class(failure_class), f'{ROUTE}!=""', *(f"{one}=%q" for one in labels))
    values = " ".join(f"$labels.{one}" for one in labels)
    return (
        f"{{{{ with printf `sort_desc(topk(3, {total(series, ROUTE)}))` {values} | query }}}}"
        f" Most failures:{{{{ range . }}}} {{{{ .Labels.{ROUTE} }}}}{{{{ end }}}}{{{{ end }}}}"
    )
