"""The diagnosis of one attempt at a call. It records nothing, so classify() can use it too."""

from dataclasses import replace
from time import perf_counter

from errtrace.model.calls import FailedCall
from errtrace.model.diagnosis import Diagnosis, Finding
from errtrace.model.kinds import Outcome, Phase, TimeoutSource
from errtrace.model.settings import DependencySettings
from errtrace.outbound.deadlines import Timer
from errtrace.outbound.target import Limits, Target
from errtrace.rules.retry import advise
from errtrace.runtime import state

_NO_RULES = DependencySettings()


class Attempt:
    #: The status of the reply, in a protocol that has one.
    status: int | None = None
    #: The dependency's own ID for the call, for its support desk.
    remote_id: str | None = None
    #: The failed attempt that this one repeats.
    previous: FailedCall | None = None
    #: The service's own timer, such as asyncio.timeout, around an attempt that has no limit of its own.
    timer: Timer | None = None
    #: Overrides what the target and the settings say.
    declared_repeatable: bool | None = None
    #: An earlier step of the same call was a write, which has therefore happened whatever fails now.
    after_write = False

    def __init__(self, target: Target, limits: Limits | None, name: str | None = None) -> None:
        self.started = perf_counter()
        self.limits = limits
        self._given_name = name
        self.set_target(target)

    def set_target(self, target: Target) -> None:
        self.target = target
        self.name = self._given_name or target.dependency(state.settings)
        self.rules = state.settings.dependencies.get(self.name, _NO_RULES)

    def repeatable(self) -> bool:
        if self.declared_repeatable is not None:
            return self.declared_repeatable
        return self.target.repeatable(state.settings, self.rules)

    def retry_count(self) -> int:
        return 0 if self.previous is None else (self.previous.diagnosis.retry_count or 0) + 1

    def budget(self, fired: Phase | None = None) -> tuple[float | None, TimeoutSource | None]:
        """The limit that fired, else the usual one, and who chose it."""
        if self.limits is None:
            return None, None
        limit, source = self.limits.usual, self.limits.source
        if fired is not None and (own := self.limits.by_phase.get(fired)) is not None:
            return own, TimeoutSource.SET if limit is None else source
        if self.timer is not None and limit is None and source is not TimeoutSource.SERVER:
            return self.timer.length, TimeoutSource.SET
        return limit, source

    def diagnose(self, finding: Finding, *, remaining: float | None = None) -> Diagnosis:
        repeatable = self.repeatable()
        if self.after_write:
            finding, repeatable = replace(finding, outcome=Outcome.UNKNOWN, vouched=False), False
        previous = self.previous.finding if self.previous else None
        verdict, reason = advise(finding, repeatable=repeatable, previous=previous, remaining=remaining)
        budget, source = self.budget(finding.phase)
        return Diagnosis(
            failure_class=finding.failure_class,
            verdict=verdict,
            reason=reason,
            code=finding.code,
            status=self.status,
            retry_after=finding.retry_after,
            retry_count=self.retry_count(),
            cause=finding.cause,
            outcome=finding.outcome,
            fields=finding.fields,
            dependency=self.name,
            dependency_request_id=self.remote_id,
            timeout=budget,
            timeout_source=source,
            timeout_phase=finding.phase,
            elapsed=None if self.limits is None else perf_counter() - self.started,
        )
