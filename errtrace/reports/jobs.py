"""A job and its attempts."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from errtrace.reports.formatting import plural
from errtrace.reports.operation import Operation


@dataclass(frozen=True, slots=True)
class Job:
    #: Oldest first.
    attempts: tuple[Operation, ...]

    @property
    def last(self) -> Operation:
        return self.attempts[-1]

    @property
    def state(self) -> str:
        """One of three words. A job is retrying when another attempt is due and none is recorded."""
        return "retrying" if self.last.will_be_retried else "failed" if self.last.fault else "succeeded"

    @property
    def standing(self) -> str:
        """Such as "failed for good after 3 attempts"."""
        made = max(self.last.attempt, len(self.attempts))
        if self.state == "retrying":
            return f"waiting for a retry after {plural(made, 'attempt')}"
        if self.state == "failed":
            return f"failed for good after {plural(made, 'attempt')}"
        return f"succeeded on attempt {made}" if made > 1 else "succeeded"

    def sequel(self, attempt: Operation) -> str:
        """What followed one of the attempts."""
        if attempt is not self.last:
            return "retried"
        return {"retrying": "retry due", "failed": "final failure", "succeeded": "succeeded"}[self.state]


def group(attempts: Iterable[Operation]) -> list[Job]:
    """Join attempts by their message's ID. Without one, by name, where the count of retries goes up."""
    jobs: list[list[Operation]] = []
    alike: defaultdict[object, list[list[Operation]]] = defaultdict(list)
    for op in sorted(attempts, key=lambda op: op.span.start):
        earlier = alike[op.span.service, op.job_name, op.job_id]
        job = next((job for job in earlier if op.job_id or _follows(op, job[-1])), None)
        if job is None:
            jobs.append(job := [])
            earlier.append(job)
        job.append(op)
    for *before, last in jobs:
        last.earlier = tuple(before)
    return [Job(tuple(job)) for job in jobs]


def _follows(op: Operation, previous: Operation) -> bool:
    return op.attempt > previous.attempt and (previous.fault is not None or previous.will_be_retried)
