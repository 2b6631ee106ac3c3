"""The last resort: what the words of a failure's codes and messages suggest."""

import re
from collections import deque
from dataclasses import dataclass, replace
from functools import lru_cache

from errtrace.model.diagnosis import Finding, Reply
from errtrace.model.kinds import FailureClass as C
from errtrace.model.kinds import Outcome, Verdict
from errtrace.rules.bodies.evidence import Evidence
from errtrace.rules.bodies.values import as_code, failure_status
from errtrace.rules.retry import READ_METHODS
from errtrace.rules.vendors import meanings as m
from errtrace.rules.vendors import phrases

_MAX_TEXTS = 8
_MAX_MEMBERS = 200
_MAX_DEPTH = 6

_NOT_A_LETTER = re.compile("[^a-z]")
_CODE = re.compile(
    r"(?:err|error|fault|result|ret|return|status|reason|response|exception|failure|sub|info)?codes?"
    r"|err(?:or)?(?:no|num|number|id)"
)
#: These hold a code in some APIs, and a message or something else in others.
_PERHAPS_CODE = re.compile(
    r"err(?:or)?(?:type|name|key)|type|reason|status|name|id|key|category|issue|label|slug|err|errors?|exception|message|msg"
)
_MESSAGE = re.compile(
    r".*(?:messages?|msgs?|description|desc|details?|reason|text|txt)|title|info|information|cause|summary|comment|issue"
    r"|faultstring|(?:err|fail).*|.*errors?|exception|status|result|data|response|value"
)
#: A reply may repeat the request, whose words are the caller's own.
_ECHO = re.compile(r"params?|parameters|request.*|input|args|query|headers|links|warnings?|stack.*|trace.*")
_EXPLAINS = re.compile(r".*(?:err|fault|fail|detail|message|notification|violation).*")
_READABLE = re.compile(r"[A-Za-z][_.-][A-Za-z]|[a-z][A-Z]")
_A_RIGHT = re.compile("permission|scope|authori[sz]ed to perform")
FLAG_WORDS = frozenset({"error", "fail", "failed", "failure", "false", "true", "fatal"})

#: What words may turn a status into. A status that is absent here and says more than 400 is believed.
_REFINABLE = {
    401: (m.FORBIDDEN, m.THROTTLED),
    402: (m.THROTTLED, m.QUOTA_SPENT),
    403: (m.REAUTHENTICATE, m.THROTTLED, m.QUOTA_SPENT, m.BUSINESS_RULE, m.CONFLICT, m.MISSING),
    404: (m.REAUTHENTICATE,),
    409: (m.CONTENDED,),
    429: (m.QUOTA_SPENT, phrases.OVER_ALLOWANCE),
    503: (m.THROTTLED,),
}
#: Statuses that leave so much open that even a loose hint is worth following.
_OPEN = (400, 403, 422)


@dataclass(frozen=True, slots=True)
class Wording:
    #: As the API spells them, the nearest to the root first.
    codes: tuple[str, ...]
    #: As `phrases.words` spells them.
    messages: list[str]

    @property
    def names_a_right(self) -> bool:
        """Whether a denial is of one thing, which shows that the caller is known."""
        return any(_A_RIGHT.search(text) for text in self.messages)

    def specific(self) -> tuple[Finding | None, bool]:
        """The meaning that the words name, and whether a code named it."""
        by_code = phrases.specific_meaning(self.code_words())
        by_message = phrases.specific_meaning(self.messages)
        # Many APIs call every failure a server error or a denial, and say what it was in the message.
        if (
            by_code is None
            or (by_code is m.SERVER_ERROR and by_message)
            or (by_code is m.FORBIDDEN and by_message in (m.REAUTHENTICATE, m.THROTTLED))
            or (by_code is m.REAUTHENTICATE and by_message is m.FORBIDDEN and self.names_a_right)
            or by_message is phrases.OVER_ALLOWANCE
        ):
            return by_message, False
        return by_code, True

    def meaning(self) -> tuple[Finding | None, bool]:
        meaning, by_code = self.specific()
        if meaning is None:
            by_code = phrases.says_unusable(self.code_words())
            meaning = m.INVALID if by_code or phrases.says_unusable(self.messages) else None
        return meaning, by_code

    def hint(self) -> tuple[Finding | None, bool]:
        """What looser words suggest, for a call that is known to have failed."""
        by_code = phrases.hinted_meaning(self.code_words())
        by_message = phrases.hinted_meaning(self.messages)
        if by_code is None or (by_code is m.INVALID and by_message):
            return by_message, False
        return by_code, True

    def code_words(self) -> list[str]:
        return [phrases.words(code) for code in self.codes if not code.isdigit()]


def plain_name(name: str) -> str:
    """One spelling for `errorCode`, `error_code` and `Error-Code`."""
    return _plain_name(name[-40:])


@lru_cache(maxsize=1024)
def _plain_name(name: str) -> str:
    return _NOT_A_LETTER.sub("", name.lower())


def read_wording(tree: object) -> Wording:
    """The codes and messages of a failure, wherever near its root they are."""
    codes: list[str] = []
    lesser: list[str] = []
    messages: list[str] = []
    pending: deque[tuple[str, str, object, int]] = deque([("", "message", tree, 0)])
    for _ in range(_MAX_MEMBERS):
        if not pending:
            break
        holder, name, value, depth = pending.popleft()
        if isinstance(value, dict | list):
            if depth == _MAX_DEPTH or _ECHO.fullmatch(name):
                continue
            if isinstance(value, list) and name in ("code", "errorcode"):
                continue
            if isinstance(value, list):
                pending += (("errors" if depth == 1 else holder, name, item, depth + 1) for item in value[:3])
            else:
                members = zip(value.items(), range(60), strict=False)
                pending += ((name, plain_name(key), item, depth + 1) for (key, item), _ in members)
            continue
        code = as_code(value)
        if code and (code.lower() in FLAG_WORDS or code == "0"):
            continue
        if code and (
            _CODE.fullmatch(name) or (name in ("number", "id", "error") and _is_number(code, holder, name))
        ):
            codes.append(code)
        elif code and _PERHAPS_CODE.fullmatch(name) and _is_readable(code, holder, name):
            lesser.append(code)
        # Under `errors` or over a list at the root, any name may be that of a field, with its messages.
        elif (
            isinstance(value, str)
            and value
            and (_MESSAGE.fullmatch(name) or _CODE.fullmatch(name) or (holder == "errors" and " " in value))
        ):
            messages.append(value)
    found = dict.fromkeys(code for code in (*codes, *lesser) if not failure_status(code))
    return Wording(tuple(found)[:_MAX_TEXTS], [phrases.words(text) for text in messages[:_MAX_TEXTS]])


def _is_number(code: str, holder: str, name: str) -> bool:
    return code.lstrip("-").isdigit() and "error" in (holder, name)


def _is_readable(code: str, holder: str, name: str) -> bool:
    if "/" in code or not _READABLE.search(code):
        return False
    # These are mostly the caller's own names for things, which must not be reported as codes.
    if name in ("name", "id", "key", "label", "slug", "type", "message", "msg"):
        said = [phrases.words(code)]
        named = phrases.specific_meaning(said) or phrases.says_unusable(said)
        return bool(named or (name == "type" and _EXPLAINS.fullmatch(holder)))
    return True


def guess(known: Finding, evidence: Evidence, wording: Wording, reply: Reply) -> Finding:
    """`known`, corrected by the words where neither a known code nor the status has decided."""
    status = reply.status if reply.status >= 400 else evidence.status or reply.status
    if evidence.verdict or (evidence.decided and known.failure_class is not C.RATE_LIMITED):
        return known
    meaning, by_code = wording.meaning()
    if meaning in (None, m.INVALID) and not evidence.fields and (known is m.FLAGGED or status in _OPEN):
        hinted = wording.hint()
        if status == 403 and hinted[0] not in (m.THROTTLED, m.QUOTA_SPENT):
            return known
        if hinted[0] and (meaning is None or hinted[0] is not m.INVALID):
            meaning, by_code = hinted
    if meaning is None:
        return known
    if status == 429 and meaning is m.BUSINESS_RULE:
        meaning = m.QUOTA_SPENT  # An empty balance.
    if meaning is phrases.OVER_ALLOWANCE and known.failure_class is C.RATE_LIMITED:
        pass  # It agrees with any code about the class, and only takes the retry away.
    elif evidence.decided or not _may_replace(known, meaning, status, evidence, wording, by_code):
        return known
    same = (meaning.failure_class, meaning.verdict) == (known.failure_class, known.verdict)
    if same and known is not m.FLAGGED:
        return known

    # Only a status can show that nothing happened, so words never make a write safe to repeat.
    verdict, outcome = meaning.verdict, known.outcome
    if reply.status < 400 and verdict not in (Verdict.NEVER, Verdict.REAUTHENTICATE):
        outcome = Outcome.UNKNOWN
    if status >= 500 and outcome is Outcome.UNKNOWN and reply.method not in READ_METHODS:
        # A SOAP fault has to come as a 500, so there the status is no sign of a crash.
        verdict = Verdict.VERIFY_FIRST if verdict is Verdict.NEVER and not evidence.fault else verdict
    return replace(
        meaning,
        verdict=verdict,
        outcome=outcome,
        reason="guessed_from_code" if by_code else "guessed_from_message",
    )


def _may_replace(
    known: Finding, meaning: Finding, status: int, evidence: Evidence, wording: Wording, by_code: bool
) -> bool:
    if status in _REFINABLE:
        if meaning is m.QUOTA_SPENT and evidence.wait is not None:
            return False
        if status == 401 and meaning is m.FORBIDDEN:
            return wording.names_a_right
        if status == 401 and meaning is m.INVALID:
            return phrases.says_form_fault(wording.messages)
        if meaning is m.MISSING and phrases.names_the_caller([*wording.messages, *wording.code_words()]):
            return False
        return any(meaning is each for each in _REFINABLE[status])
    if status < 400:
        # An uncoded GraphQL error is a resolver's crash, in whose text anything may be "invalid".
        crashed = known.failure_class is C.DEPENDENCY
        return not crashed or (meaning.failure_class is not C.DEPENDENCY and not _crash(wording, by_code))
    if meaning.failure_class is C.DEPENDENCY:
        return False
    if status == 500:
        clear = by_code or evidence.fault or meaning is not m.INVALID
        return clear and not _crash(wording, by_code)
    if evidence.fields and not by_code:
        # "Password is invalid" beside a field's name is about a form, and not about our credentials.
        return meaning is m.CONFLICT or meaning is m.BUSINESS_RULE
    return known.failure_class is C.VALIDATION and status not in (405, 413, 414, 415, 425)


def _crash(wording: Wording, by_code: bool) -> bool:
    return phrases.says_crash(map(phrases.words, wording.codes) if by_code else wording.messages)
