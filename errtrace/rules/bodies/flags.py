"""A failure inside a success, in a format that no other reader knows.

The hard part is telling it from a good reply that describes a failure, such as a job's record. An
envelope has only members that speak of the call. A record has an identity, or content of its own.
"""

import re
from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import Element

from errtrace.model.diagnosis import Reply
from errtrace.model.kinds import FailureClass as C
from errtrace.rules.bodies.evidence import Evidence, coded
from errtrace.rules.bodies.outline import outline
from errtrace.rules.bodies.values import Object, as_code, as_seconds, dig, failure_status
from errtrace.rules.bodies.wording import plain_name, read_wording
from errtrace.rules.retry import READ_METHODS
from errtrace.rules.vendors import phrases
from errtrace.rules.vendors.meanings import FLAGGED
from errtrace.rules.vendors.standards import COMMON

_MAX_MEMBERS = 24
_MAX_WRAPPERS = 5

# Members' names, as `plain_name` spells them.
_SUCCESS = re.compile(r"(?:is|was|request|call)?(?:success|successful|succeeded|succeed|succ|ok)")
_FAILED = re.compile(r"(?:is|has)(?:error|failed)|error|err|errors")
_ACK = re.compile(r"ack|ackcode|acknowledge?ment|resultcode|highestseverity|stat|responsetype")
_STATUS = re.compile(
    r"(?:api|response|result|request|return|ret|resp|res|rsp|http|reply)?(?:status)?(?:code)?"
    r"|outcome|rc|responsestatusdescription"
)
_ERROR = re.compile(
    r"(?:api|response|request|validation)?err(?:ors?)?(?:messages?|msgs?|text|description|desc|details?|info"
    r"|string|str|codes?|no|num|number|id|count|type|name|key|reason|list|array|response|summary|title|status)?"
    r"|exception|failurereason"
)
_ERROR_NUMBER = re.compile(r"err(?:or)?(?:code|no|num|number|id|count)")
_MESSAGE = re.compile(
    r".*(?:messages?|msgs?)|(?:status|result|response|reason|long|short)(?:text|txt|description|desc|details?)"
    r"|reason|details?|description|desc|info|text|notifications?"
)
_RESULT = re.compile(r"data|results?|response|payload|body|content|value|return|items|records|count|total")
_ABOUT_THE_CALL = re.compile(
    r"(?:x?req|request|trace|correlation|tracking|log|ref|server|client|svtr|cltr|debug|host|trans(?:act)?id).*"
    r"|.*(?:version|timestamp|timezone|warnings?|link|docs?|code|timedifference)|meta|metadata|links"
    r"|(?:execution|exec|response|run|elapsed|current|system|processing)?time(?:ms|now)?|ts|now|date|took"
    r"|(?:doc|documentation|help|more|info).*|path|method|action|command|operation|type|title|hint|build"
    r"|severity|source|category|lang|copyright|retryafter|retryable|params|parameters|extra|ext.?info"
    r"|query|transactionreference|transactiondetail|api|service"
)
_IDENTITY = re.compile(
    r"u?u?id|guid|sid|name|kind|object|state|done|progress|attempts?|checks|valid|healthy|duration|exitcode"
    r"|(?:job|task|run|build|batch|import|export|execution|operation|deployment|event|check|message).*(?:id|name|arn)"
    r"|(?:created?|started?|finished|ended|end|completed|updated?|checked|submitted)(?:at|on|time|date)?"
)
_RECORD = re.compile(
    r".*(?:job|task|run|build|batch|import|export|execution|operation|deployment|event|check|log|health"
    r"|report|test|testsuite|testcase|record|item|entry|delivery|payment|order|last.*)s?|data|html|feed|rss"
)
_WRAPPER = re.compile(
    r".*(?:response|results?|reply|resp|rsp|status|header|head)|messages|meta|metadata|fault|return|info"
)
#: A linter or an importer lists the faults of what it was given, each with its place.
_PLACES = frozenset({"line", "row", "column", "file", "lineno", "linenumber", "rownumber"})

_NO = frozenset({"false", "0", "no", "n"})
_YES = frozenset({"true", "1", "yes", "y"})
_GOOD = frozenset({"ok", "success", "successful", "succeeded", "successwithwarning", "warning", "true"})
_BAD = frozenset({"error", "err", "errors", "fail", "ko", "nok", "notok", "fatal", "exception"})
#: Just as often the state of a job or a payment that was asked about.
_BAD_OR_STATE = frozenset({"failed", "failure", "failurewithwarning", "refused", "declined", "rejected"})
_GOOD_NUMBERS = re.compile(r"0+|20[0-7]0*")
_ERROR_LINE = re.compile(r"err(?:or)? ?[:=0-9-].{0,200}", re.I)
_NUMBER = re.compile(r"-?[0-9]{1,8}")


@dataclass(slots=True)
class _Signs:
    """What the members of one object say."""

    #: A flag that means nothing but that this call worked, or that it did not.
    worked: bool = False
    failed: bool = False
    #: A status of "error", and one that may also be the state of something else.
    bad_status: bool = False
    bad_state: bool = False
    #: Members that say what went wrong: named after errors, and others.
    errors: Object = field(default_factory=dict)
    messages: Object = field(default_factory=dict)
    #: Statuses and codes that are not plainly good or bad.
    codes: dict[str, str] = field(default_factory=dict)
    #: Members with something in them: results under a usual name, and all others.
    results: Object = field(default_factory=dict)
    content: Object = field(default_factory=dict)
    identified: bool = False
    #: Members that may hold the real envelope.
    wrapped: dict[str, Object] = field(default_factory=dict)


def read_flagged(document: object, reply: Reply) -> Evidence | None:
    """The failure that a body with a success status admits to, or None when in doubt."""
    tree = outline(document)
    if isinstance(tree, list) and len(tree) == 1 and reply.method not in READ_METHODS:
        tree = tree[0]
    if isinstance(tree, str) and _ERROR_LINE.fullmatch(tree):
        return Evidence(otherwise=FLAGGED) if read_wording(tree).meaning()[0] else None
    if not isinstance(tree, dict):
        return None
    is_xml = isinstance(document, Element)
    if is_xml and dig(tree, "Error", "Code") and reply.headers.get("etag", "W/")[:2] != "W/":
        return None  # A stored object's own content.
    if "x-amz-executed-version" in reply.headers or (
        "errorType" in tree and "x-amzn-requestid" in reply.headers
    ):
        return None  # What a Lambda function returned. Had it raised, a header would say so.
    if tree.keys() == {"id", "result", "error"} and reply.method not in READ_METHODS:
        tree = {**tree, "id": None}  # JSON-RPC 1.0, whose ID is the call's.
    failure = _find(tree, reply.method in READ_METHODS, _MAX_WRAPPERS if is_xml else 2, is_xml)
    if failure is None:
        return None
    found = coded(read_wording(failure).codes, COMMON)
    inner = [value for name, value in failure.items() if plain_name(name) == "error"]
    statuses = (
        failure_status(value)
        for holder in (failure, *inner)
        if isinstance(holder, dict)
        for name, value in holder.items()
        if _STATUS.fullmatch(plain_name(name)) or plain_name(name) == "errorcode"
    )
    return replace(
        found if found.firm else Evidence(found.codes),
        otherwise=FLAGGED,
        status=next((status for status in statuses if status in _TELLING_STATUSES), None),
        wait=as_seconds(failure.get("retry_after", failure.get("retryAfter"))),
    )


#: A private number may have three digits too, so only the statuses that APIs do borrow count.
_TELLING_STATUSES = frozenset({400, 401, 402, 403, 404, 409, 422, 429, 500, 502, 503, 504})


def private_number(document: object) -> tuple[str, str] | None:
    """The path and value of a number that stands, with a message and no result, where a status would."""
    tree, path = outline(document), ""
    if isinstance(document, Element) and isinstance(tree, dict):
        tree = next(iter(tree.values()), None)
    for _ in range(3):
        if not isinstance(tree, dict) or (signs := _read_signs(tree)).worked or signs.identified:
            return None
        filled = signs.results.keys() | signs.content.keys()
        if len(signs.wrapped) == 1 and filled <= signs.wrapped.keys() and not signs.codes:
            [(name, tree)] = signs.wrapped.items()
            if not (_WRAPPER.fullmatch(plain_name(name)) and as_code(name)):
                return None
            path += f"{name}."
            continue
        said = read_wording(signs.messages | signs.errors).messages
        if filled or not said or phrases.says_all_is_well(said):
            return None
        numbers = ((path + name, code) for name, code in signs.codes.items() if _NUMBER.fullmatch(code))
        return next((number for number in numbers if as_code(number[0])), None)
    return None


def _find(members: Object, reading: bool, wrappers: int, is_xml: bool) -> Object | None:
    """The object that says that the call failed: this one, or one that it merely wraps."""
    signs = _read_signs(members)
    if signs.worked or signs.identified:
        return None
    if _admits_failure(signs, reading):
        return members
    if not wrappers:
        return None
    filled = signs.results.keys() | signs.content.keys()
    for name, inner in signs.wrapped.items():
        plain, alone = plain_name(name), filled <= {name}
        if _RECORD.fullmatch(plain):
            continue
        if not alone:
            # Beside other content, only a block that is plainly the call's own status counts.
            if plain in ("messages", "meta", "header", "responsestatus") and _read_signs(inner).failed:
                return inner
            continue
        found = _find(inner, reading, wrappers - 1, is_xml)
        if found and (is_xml or _WRAPPER.fullmatch(plain) or read_wording(found).specific()[0]):
            return found
    return None


def _admits_failure(signs: _Signs, reading: bool) -> bool:
    explained = bool(signs.errors or signs.messages or signs.codes)
    if signs.failed:
        return len(signs.content) <= (4 if explained else 0)
    if signs.bad_status:
        holds_record = any(_is_record(result) for result in signs.results.values())
        return not holds_record and len(signs.content) <= (2 if explained and not reading else 0)
    if signs.content or not explained or any(not isinstance(each, str) for each in signs.results.values()):
        return False
    wording = read_wording({**signs.errors, **signs.messages, **signs.codes})
    if signs.bad_state:
        if not reading:
            return True
        # A job that is being polled fails for the same reasons as a call, but for these.
        meaning = wording.meaning()[0]
        ours = (C.AUTHENTICATION,) if signs.errors else set(C) - {C.DEPENDENCY, C.DOMAIN}
        return meaning is not None and meaning.failure_class in ours
    if signs.results or phrases.says_all_is_well(wording.messages):
        return False
    if signs.errors:
        return True
    # All that is left is a number or a word of the vendor's own, so the words have to settle it.
    if not signs.codes or phrases.says_nothing_matched(wording.messages):
        return False
    if not any(_NUMBER.fullmatch(code) or code == "false" for code in signs.codes.values()):
        # "NOT_FOUND" and "invalid" are also the answers of look-ups and validators.
        wording = read_wording({"codes": [code for code in signs.codes.values() if "_" in code]})
        meaning = wording.meaning()[0]
        return meaning is not None and (
            meaning.failure_class in (C.AUTHENTICATION, C.AUTHORIZATION, C.RATE_LIMITED)
            or bool(signs.messages or "REQUEST" in wording.codes[0].upper())
        )
    return bool(signs.messages and wording.meaning()[0])


def _read_signs(members: Object) -> _Signs:
    signs = _Signs(identified=len(members) > _MAX_MEMBERS)
    for name, value in () if signs.identified else members.items():
        if value is None or value in ("", [], {}):
            continue
        plain = plain_name(name)
        word = str(value)[:40].strip().lower() if isinstance(value, str | int) else None
        if isinstance(value, dict):
            signs.wrapped[name] = value
        if word and _SUCCESS.fullmatch(plain) and word in _YES | _NO:
            signs.worked |= word in _YES
            # A bare 0 may be a count.
            signs.failed |= word in _NO and (
                word != "0" or any(map(_explains, map(plain_name, members), members.values()))
            )
        elif word == "true" and _FAILED.fullmatch(plain):
            signs.failed = True
        elif word and plain and (_ACK.fullmatch(plain) or _STATUS.fullmatch(plain)):
            _read_status(signs, name, word, str(value))
        elif plain == "type" and word == "error":
            signs.bad_status = True
        elif _ERROR.fullmatch(plain):
            if word and _NUMBER.fullmatch(word) and (plain == "error" or _ERROR_NUMBER.fullmatch(plain)):
                if not _GOOD_NUMBERS.fullmatch(word):
                    signs.codes[name] = word
            elif not isinstance(value, float) and _is_error(value):
                signs.errors[name] = value
            elif word is None:
                signs.wrapped.pop(name, None)
        elif _IDENTITY.fullmatch(plain):
            signs.identified = True
        elif _MESSAGE.fullmatch(plain):
            signs.messages[name] = value
        elif _RESULT.fullmatch(plain):
            if word not in _NO:
                signs.results[name] = value
        elif not _ABOUT_THE_CALL.fullmatch(plain):
            signs.content[name] = value
    return signs


def _read_status(signs: _Signs, name: str, word: str, value: str) -> None:
    letters = plain_name(word)
    if letters in _GOOD:
        signs.worked = True
    elif letters in _BAD | _BAD_OR_STATE and _ACK.fullmatch(plain_name(name)):
        signs.failed = True
    elif letters in _BAD:
        signs.bad_status = True
    elif letters in _BAD_OR_STATE:
        signs.bad_state = True
    elif word == "false":
        signs.codes[name] = word
    elif _GOOD_NUMBERS.fullmatch(word):
        pass
    elif _NUMBER.fullmatch(word) or (as_code(value) and plain_name(name) not in ("result", "response")):
        signs.codes[name] = value
    else:
        signs.results[name] = value


def _explains(plain: str, value: object) -> bool:
    return bool(
        value and not isinstance(value, int) and (_MESSAGE.fullmatch(plain) or _ERROR.fullmatch(plain))
    )


def _is_error(value: object) -> bool:
    """Whether a member that is named after errors holds one. Many hold "none" or a code of 0."""
    if isinstance(value, list):
        return any(map(_is_error, value[:3]))
    if isinstance(value, dict):
        names = {plain_name(name): item for name, item in list(value.items())[:_MAX_MEMBERS]}
        severity = str(names.get("severity") or names.get("errorseverity") or names.get("level"))[:20]
        if names.keys() & _PLACES or severity.lower() in ("warning", "info", "note"):
            return False
        if "error" in names:
            return _is_error(names["error"])
        if _GOOD_NUMBERS.fullmatch(str(names.get("code", names.get("errorcode")))[:20]):
            said = read_wording(value)
            return said.meaning()[0] is not None
        said = read_wording({"errors": value})
        return bool(said.codes or said.messages) and not phrases.says_all_is_well(said.messages)
    return isinstance(value, str) and bool(value) and not phrases.says_all_is_well([phrases.words(value)])


def _is_record(value: object) -> bool:
    return isinstance(value, dict) and _read_signs(value).identified
