"""Error-budget burn, with `dependency` and `internal` each under its own name."""

from collections.abc import Iterator

from errtrace.model.kinds import FailureClass
from errtrace.monitoring.alerts.counts import BLAMED, BY_CLASS, SERVED, gained, worst_routes
from errtrace.monitoring.alerts.policy import PERCENT, WHERE, Policy, Rule, fraction, if_label, record
from errtrace.monitoring.promql import CLASS, DEPENDENCY, REQUESTS, SERVICE, bracket, of_class, on, total

_INCIDENTS = "job_class:errtrace_incidents"
_LONGER = {"30m": 30, "2h": 120, "6h": 360, "1d": 1440, "3d": 4320}
_SUBJECTS = {
    FailureClass.DEPENDENCY: f"Failing dependencies{if_label(DEPENDENCY, ' ({{ . }})')} are",
    FailureClass.INTERNAL: "The service's own errors are",
}


def rules(policy: Policy) -> list[Rule]:
    return [*_records(policy), *(alert for blamed in _SUBJECTS for alert in _alerts(policy, blamed))]


def _records(policy: Policy) -> Iterator[Rule]:
    def ratio(name: str, part: str, whole: str) -> Rule:
        return record(f"{_INCIDENTS}:ratio{name}", f"{part}\n/ {on()} group_left ()\n({whole} > 0)")

    ours = of_class(*_SUBJECTS)
    failed, served = policy.select(BY_CLASS, ours), policy.select(SERVED)
    yield ratio("5m", failed, served)
    # From the counters, since a sum of five-minute counts would delay a page by two minutes.
    hour = f"{_INCIDENTS}:increase1h"
    yield record(hour, total(gained(policy, policy.select(REQUESTS, ours), 60), *SERVICE, CLASS))
    yield ratio("1h", policy.select(hour), total(gained(policy, policy.select(REQUESTS), 60), *SERVICE))
    for name, minutes in _LONGER.items():
        yield ratio(name, *(f"sum_over_time({one}[{policy.window(minutes)}])" for one in (failed, served)))
    yield record(
        f"{_INCIDENTS}:increase1d", f"sum_over_time({failed}[{policy.window(1440)}:{policy.window(5)}])"
    )


def _alerts(policy: Policy, blamed: FailureClass) -> Iterator[Rule]:
    def series(suffix: str) -> str:
        return policy.select(f"{_INCIDENTS}:{suffix}", of_class(blamed))

    def burning(rate: float, *windows: str) -> str:
        return "\nand ".join(f"{series(f'ratio{window}')} > {rate} * {policy.budget}" for window in windows)

    def either(*ways: str, window: str) -> str:
        any_way = bracket("\nor\n".join(ways))
        return f"{any_way}\nand {series(f'increase{window}')} >= {policy.min_failures}"

    # The slower pair alone would hold for half an hour after a recovery, and page once the outage
    # alert had stopped inhibiting it. So a page also needs the budget to be burning right now.
    lasting = f"{burning(6, '6h', '30m')}\nand {burning(3, '5m')}"
    # A crashing service answers so few requests that the healthy hour before would outweigh them.
    down = f"{series('ratio5m')} >= {fraction(policy.outage_share)}"
    down += f"\nand {policy.select(BY_CLASS, of_class(blamed))} >= {policy.min_failures}"
    fast = either(burning(14.4, "1h", "5m"), lasting, down, window="1h")
    slow = either(burning(3, "1d", "2h"), burning(1, "3d", "6h"), window="1d")
    if blamed is FailureClass.DEPENDENCY:
        now, served = policy.select(BLAMED), policy.select(SERVED)
        # A dependency that would page by itself is named even beside a far worse one.
        alone = f"{now} > {on()} group_left () 6 * {policy.budget} * {served}"
        fast = _for_each(f"{_chief(now)}\nor {alone}", fast)
        slow = _for_each(_chief(f"sum_over_time({now}[{policy.window(360)}])"), slow)

    name = f"Errtrace{blamed.title()}BurnRate"
    description = (
        f"{PERCENT} of requests failed as `{blamed}`; the objective allows {100 - policy.objective:.8g}%."
        + worst_routes(blamed)
    )
    yield policy.alert(
        name,
        fast,
        severity="page",
        kind=blamed.value,
        # Long enough for ErrtraceDependencyOutage, which says more, to come first.
        minutes=3 if blamed is FailureClass.DEPENDENCY else 2,
        summary=f"{_SUBJECTS[blamed]} burning the error budget of {WHERE} fast",
        description=description,
    )
    yield policy.alert(
        name,
        slow,
        severity="ticket",
        kind=blamed.value,
        minutes=15,
        summary=f"{_SUBJECTS[blamed]} wearing down the error budget of {WHERE}",
        description=description,
    )


def _chief(blamed: str) -> str:
    """The dependencies that failed at least half as many requests as the worst."""
    return f"{blamed}\n  >= {on()} group_left () max by ({', '.join(SERVICE)}) ({blamed}) / 2"


def _for_each(culprits: str, burn: str) -> str:
    """A service's burn, once under the name of each culprit."""
    return f"{bracket(burn)}\n+ {on()} group_right () 0 * {bracket(culprits)}"
