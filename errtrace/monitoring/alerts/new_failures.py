"""A group of internal failures that a service has not had lately: most often a release's new bug."""

from errtrace.model.attributes import OTHER
from errtrace.model.kinds import FailureClass
from errtrace.monitoring.alerts.counts import SERVED
from errtrace.monitoring.alerts.policy import WHERE, Policy, Rule, label, record
from errtrace.monitoring.promql import FAILURES, GROUP, SERVICE, of_class, on, total

_SEEN = "job_group:errtrace_failures:sum"


def rules(policy: Policy) -> list[Rule]:
    def within_a_week(name: str, offset: float) -> str:
        week = policy.window(7 * 24 * 60)
        return f"last_over_time({policy.select(name)}[{week}] offset {policy.window(offset)})"

    # A series exists from its first failure on, so no rate is needed, and a single failure shows.
    series = policy.select(FAILURES, of_class(FailureClass.INTERNAL), f'{GROUP}!~"|{OTHER}"')
    return [
        record(_SEEN, total(f"last_over_time({series}[{policy.window(5)}])", *SERVICE, GROUP)),
        policy.alert(
            "ErrtraceInternalNewFailure",
            # In a service's first minutes every group would be new.
            f"{policy.select(_SEEN)}\nunless {within_a_week(_SEEN, 15)}\n"
            f"and {on()} {within_a_week(SERVED, 30)}",
            severity="ticket",
            kind="internal",
            minutes=1,
            linger=45,
            summary=f"{WHERE} has a new internal failure, group {label(GROUP)}",
            description="The service has not failed in this way in the last week. "
            f"`errtrace list --group {label(GROUP)}` finds the requests.",
        ),
    ]
