"""What a body says, and how that is weighed against the status."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from errtrace.model.diagnosis import FieldError, Finding
from errtrace.model.kinds import Outcome, Verdict
from errtrace.rules.bodies.values import MAX_FIELDS, as_code
from errtrace.rules.status import status_finding
from errtrace.rules.vendors.meanings import BUSINESS_RULE, CASUALTY, INVALID, SERVER_ERROR
from errtrace.rules.vendors.platforms import PROXY_STATUSES
from errtrace.rules.vendors.table import Table, fold, look_up

#: The failure statuses that APIs send for anything at all.
VAGUE_STATUSES = frozenset({400, 422, 500})
#: Codes that say only whose fault it was, such as `invalid_request_error` and SOAP's `Client`.
_CATCH_ALL = re.compile(
    "(?:invalid|bad|request|argument|input|user|validation|client|server|sender|receiver|internal|unknown"
    "|general|api|error|exception|failed|unprocessable|custom)+|-320[0-9][0-9]"
)


@dataclass(frozen=True, slots=True)
class Evidence:
    """A failure as a body describes it."""

    #: The first is the one that is reported. A user's rules match any of them.
    codes: tuple[str, ...] = ()
    meaning: Finding | None = None
    #: Whether `meaning` beats every status, and not only the vague ones.
    firm: bool = False
    #: The status that the body gives itself, which counts when the real one is a success.
    status: int | None = None
    #: The meaning when neither the code nor any status has one.
    otherwise: Finding = BUSINESS_RULE
    fields: tuple[FieldError, ...] = ()
    #: Seconds.
    wait: float | None = None
    #: Set where the rest of a batch shows more than the meaning does.
    outcome: Outcome | None = None
    #: The other side's own advice.
    verdict: Verdict | None = None
    #: A known code says what is wrong with the input or the server, though not firmly.
    exact: bool = False
    #: It is a SOAP fault.
    fault: bool = False

    @property
    def decided(self) -> bool:
        """Whether a known code has settled the meaning, which leaves nothing for words to add."""
        return self.firm or self.exact or self.meaning not in (None, INVALID, SERVER_ERROR)

    def weigh(self, status: int) -> Finding:
        if status < 400:
            status = self.status or status
        if self.meaning and (self.firm or status < 400 or status in VAGUE_STATUSES):
            return self.meaning
        return PROXY_STATUSES.listed(str(status)) or status_finding(status) or self.otherwise


def coded(values: Iterable[object], *tables: Table) -> Evidence:
    """Evidence from whichever of `values` are codes, the most specific first."""
    codes = tuple(dict.fromkeys(code for value in values if (code := as_code(value))))
    telling = [code for code in codes if not _CATCH_ALL.fullmatch(fold(code))]
    exact = any(table.listed(code) for code in telling for table in tables)
    return Evidence(codes, *look_up(codes, *tables), exact=exact)


def batch(steps: Iterable[Evidence | None]) -> Evidence | None:
    """The first real cause among a batch's steps, where None is a step that worked."""
    steps = list(steps)
    failed = [step for step in steps if step is not None]
    if not failed:
        return None
    causes = [step for step in failed if step.meaning is not CASUALTY and step.status != 424] or failed
    outcomes = {step.outcome or step.weigh(200).outcome for step in causes}
    outcome = None
    if len(failed) < len(steps) or Outcome.PARTIAL in outcomes:
        outcome = Outcome.PARTIAL
    elif Outcome.UNKNOWN in outcomes:
        outcome = Outcome.UNKNOWN
    return replace(
        causes[0],
        fields=tuple(dict.fromkeys(field for step in causes for field in step.fields))[:MAX_FIELDS],
        wait=max((step.wait for step in causes if step.wait is not None), default=None),
        outcome=outcome,
    )
