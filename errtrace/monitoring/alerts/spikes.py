"""Spikes of the classes that are the caller's to fix, against each service's own recent level."""

from errtrace.model.attributes import NONE
from errtrace.model.kinds import FailureClass
from errtrace.monitoring.alerts.counts import BY_CLASS, BY_ROUTE, FAILED, PROBES
from errtrace.monitoring.alerts.policy import PERCENT, WHERE, Policy, Rule, fraction, record
from errtrace.monitoring.promql import CLASS, DENIALS, ROUTE, bracket, of_class, on

_NOW = "job_class:errtrace_user_requests:increase5m"
_USUAL = "job_class:errtrace_requests:usual_increase5m"
#: Five minutes' requests that may be no more than probes with a route of their own choosing.
_NIGHT = 600

#: By `kind` label: the alert's name, the classes it watches, and what a person calls them.
_SPIKES: dict[str, tuple[str, tuple[FailureClass, ...], str]] = {
    "validation": ("Validation", (FailureClass.VALIDATION,), "validation errors"),
    "denial": ("Denial", DENIALS, "denials"),
    "not_found": ("NotFound", (FailureClass.NOT_FOUND,), "not-found errors"),
    "conflict": ("Conflict", (FailureClass.CONFLICT,), "conflicts"),
    "domain": ("Domain", (FailureClass.DOMAIN,), "rejections by product rules"),
    "rate_limited": ("RateLimit", (FailureClass.RATE_LIMITED,), "throttled requests"),
}


def rules(policy: Policy) -> list[Rule]:
    # An average of whatever history there is. The offset keeps an incident's first 45 minutes out of
    # its own baseline.
    usual = f"avg_over_time({policy.select(_NOW)}[{policy.window(180)}] offset {policy.window(45)})"
    return [
        record(_NOW, _of_users(policy)),
        record(_USUAL, usual),
        *(_spike(policy, kind) for kind in _SPIKES),
        _lockout(policy),
    ]


def _of_users(policy: Policy) -> str:
    """Requests by class, less health probes and the not-founds of paths that match no route."""
    missing = of_class(FailureClass.NOT_FOUND)
    successes, probes = policy.select(BY_CLASS, of_class(NONE)), policy.total(BY_ROUTE, f"{ROUTE}=~{PROBES}")
    routed = policy.total(FAILED, missing, f'{ROUTE}!=""', by=(CLASS,))
    return (
        f"clamp_min({successes}\n  - {on()} group_left () {probes}, 0)\n"
        f"or {routed}\n"
        f"or 0 * {policy.total(FAILED, missing, by=(CLASS,))}\n"
        f"or {policy.select(BY_CLASS)}"
    )


def _common(policy: Policy, matcher: str, share: float) -> str:
    count = policy.total(_NOW, matcher)
    return f"({count} >= {policy.min_failures})\n  / {policy.total(_NOW)} >= {fraction(share)}"


def _spike(policy: Policy, kind: str) -> Rule:
    name, classes, words = _SPIKES[kind]
    matchers = of_class(*classes), f'{CLASS}!~"{"|".join(classes)}"'
    ours, others = (policy.total(_NOW, matcher) for matcher in matchers)
    usual, usual_others = (policy.total(_USUAL, matcher) for matcher in matchers)
    conditions = [
        _common(policy, matchers[0], policy.spike_share),
        # Odds and not shares, because a share of 40% cannot triple. Adding one to each side gives a
        # level of zero something to multiply, and makes an idle night no evidence about the morning.
        f"{ours}\n  / {others}\n  > {policy.spike_factor:g} * ({usual} + 1)\n  / ({usual_others} + 1)",
        # The odds also rise when other traffic falls away and a stuck client remains.
        f"{ours}\n  > {(1 + policy.spike_factor) / 2:g} * {usual}",
    ]
    # Users who come back after a quiet time bring their usual failures, and more successes than those.
    morning = f"({usual_others} < {_NIGHT})\n  < {others}\n  - {ours}"
    return policy.alert(
        f"Errtrace{name}Spike",
        "\nand ".join(conditions) + f"\nunless {morning}",
        severity="ticket",
        kind=kind,
        minutes=5,
        summary=f"A spike of {words} in {WHERE}",
        description=f"{PERCENT} of requests are {words}, far above usual.",
    )


def _lockout(policy: Policy) -> Rule:
    """Denials that took the place of successes. Those of password guessing come on top of them."""
    name, denied, lately = "ErrtraceDenialSpike", of_class(*DENIALS), policy.window(20)
    successes = policy.select(_NOW, of_class(NONE))
    denials = policy.total(_NOW, denied)
    began = (
        f"(max_over_time({successes}[{lately}]) >= {policy.min_failures})\n  > 2 * {successes}\n"
        f"and {on()} {denials}\n  > 2 * min_over_time({denials}[{lately}:{policy.window(1)}])\n"
        # Once it fires it holds for as long as most requests are denied, though that becomes usual.
        f"or {policy.paging(name)}"
    )
    return policy.alert(
        name,
        f"{_common(policy, denied, 50)}\nand {on()} {bracket(began)}",
        severity="page",
        kind="denial",
        minutes=2,
        linger=5,
        summary=f"Users are locked out of {WHERE}",
        description=f"{PERCENT} of requests are denied, and successes have fallen by more than half.",
    )
