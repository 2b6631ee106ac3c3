"""Trouble with one dependency, judged by the calls to it. It pages only if requests fail because of it."""

from errtrace.model.kinds import Cause, FailureClass
from errtrace.monitoring import promql
from errtrace.monitoring.alerts.counts import BLAMED, SERVED, recent, worst_routes
from errtrace.monitoring.alerts.policy import PERCENT, WHERE, Policy, Rule, fraction, label, record
from errtrace.monitoring.promql import CAUSE, CLASS, DEPENDENCY, SERVICE, bracket, of_class, on, total

_CALLS = "job_dependency_class_cause:errtrace_callouts:increase5m"
_TIMED = "job_dependency_le:errtrace_callout_budget_used_bucket:increase5m"


def rules(policy: Policy) -> list[Rule]:
    def summed(series: str, *by: str) -> str:
        return total(recent(policy, series), *SERVICE, DEPENDENCY, *by)

    def each(metric: str, *matchers: str) -> str:
        return policy.total(metric, *matchers, by=(DEPENDENCY,))

    calls = each(_CALLS, promql.NOT_ABANDONED)

    def often(trouble: str, share: float = policy.trouble_share, among: str = calls) -> str:
        return f"({trouble} >= {policy.min_failures})\n/ {among}\n>= {fraction(share)}"

    def alert(name: str, expression: str, headline: str, what: str, *, page: bool = False) -> Rule:
        # The page comes before the tickets and outlasts them, so that it can inhibit them throughout.
        return policy.alert(
            f"ErrtraceDependency{name}",
            expression,
            severity="page" if page else "ticket",
            kind="dependency",
            minutes=0.5 if page else 5,
            linger=5 if page else 0,
            summary=f"{label(DEPENDENCY)} {headline} {WHERE}",
            description=f"{PERCENT} of the last five minutes' calls {what}",
        )

    failing = each(_CALLS, of_class(FailureClass.DEPENDENCY))
    down = often(failing, policy.outage_share)
    # Half, since a request with retries makes several failed calls.
    blamed = f"({each(BLAMED)} >= {policy.min_failures / 2:g})"
    over_budget = f"{on()} group_left () {policy.budget} * {policy.select(SERVED)}"
    unnamed = policy.select(BLAMED, f'{DEPENDENCY}=""')
    hurting = (
        f"{blamed}\n  > {over_budget}\n"
        # However small a part of the service needs it, unless nine in ten failed calls are absorbed.
        f"or {blamed}\n  > {failing} / 10\n"
        f"or {failing}\n  and {on()} ({unnamed} >= {policy.min_failures}) > {over_budget}"
    )
    timed = each(_TIMED, 'le="+Inf"')
    comfortable = each(_TIMED, f'le="{promql.NEARLY_USED}"')
    buckets = policy.select(f"{promql.BUDGET_USED}_bucket", f'le=~"{promql.NEARLY_USED}|[+]Inf"')
    unanswered = "got no answer or a server error"
    return [
        record(_CALLS, summed(policy.select(promql.CALLOUTS), CLASS, CAUSE)),
        record(_TIMED, summed(buckets, "le")),
        alert(
            "Outage",
            f"{down}\nand {bracket(hurting)}",
            "is down for",
            f"{unanswered}.{worst_routes(FailureClass.DEPENDENCY)}",
            page=True,
        ),
        alert("Outage", down, "is failing for", f"{unanswered}."),
        alert(
            "Timeouts", often(each(_CALLS, f'{CAUSE}="{Cause.TIMEOUT}"')), "is timing out for", "timed out."
        ),
        alert(
            "Throttling",
            often(each(_CALLS, of_class(FailureClass.RATE_LIMITED))),
            "is throttling",
            "were throttled or over quota.",
        ),
        alert(
            "CredentialsRejected",
            # A few denials are routine: tokens expire, and users ask for what is not theirs.
            often(each(_CALLS, of_class(*promql.DENIALS)), policy.outage_share),
            "rejects the credentials of",
            "were denied.",
        ),
        alert(
            "BudgetNearlyUsed",
            often(f"{timed}\n - {comfortable}", among=timed),
            "is close to the timeout set by",
            f"took more than {promql.NEARLY_USED:.0%} of their time limit.",
        ),
    ]
