"""A failure inside a success, in a format that no other reader knows.

The hard part is telling it from a good reply that describes a failure, such as a job's record. An
envelope has only members that speak of the call. A record has an identity, or content of its own.
"""

import re
from dataclasses import replace
from xml.etree.ElementTree import Element

from errtrace.model.diagnosis import Reply
from errtrace.model.kinds import FailureClass as C
from errtrace.rules.bodies.evidence import Evidence, coded
from errtrace.rules.bodies.outline import outline
from errtrace.rules.bodies.signs import NUMBER, OFTEN_GOOD, STATUS, Signs, is_odd, read_signs
from errtrace.rules.bodies.values import Object, as_code, as_seconds, dig, failure_status
from errtrace.rules.bodies.wording import Wording, plain_name, read_wording
from errtrace.rules.retry import READ_METHODS
from errtrace.rules.vendors import phrases
from errtrace.rules.vendors.meanings import FLAGGED
from errtrace.rules.vendors.standards import COMMON

_MAX_WRAPPERS = 5

# Names of members that hold an object, as `plain_name` spells them.
_RECORD = re.compile(
    r".*(?:job|task|run|build|batch|import|export|execution|operation|deployment|event|check|log|health"
    r"|report|test|testsuite|testcase|record|item|entry|delivery|payment|order|last.*)s?|data|html|feed|rss"
)
_WRAPPER = re.compile(
    r".*(?:response|results?|reply|resp|rsp|status|header|head)|messages|meta|.*metadata|fault|return|info|json"
)
_STATUS_BLOCKS = ("messages", "meta", "header", "responsestatus", "responseenvelope")
#: The time in a status block is the reply's own, and its value is a code.
_IN_STATUS = {"createdat": "timestamp", "value": "code"}
_ERROR_LINE = re.compile(r"err(?:or)? ?[:=0-9-].{0,200}", re.I)
#: A private number may have three digits too, so only the statuses that APIs do borrow count.
_TELLING_STATUSES = frozenset({400, 401, 402, 403, 404, 409, 422, 429, 500, 502, 503, 504})
#: Failures that are about the caller, and so seldom about a thing that it asked for.
_CALLERS = (C.AUTHENTICATION, C.RATE_LIMITED)


def read_flagged(document: object, reply: Reply) -> Evidence | None:
    """The failure that a body with a success status admits to, or None when in doubt."""
    tree = outline(document, reply.body)
    if isinstance(tree, list) and len(tree) == 1 and isinstance(only := tree[0], dict):
        # A list that was read holds records, unless its one item is nothing but an error.
        tree = only if reply.method not in READ_METHODS or only.keys() == {"error"} else tree
    if isinstance(tree, str) and (
        _ERROR_LINE.fullmatch(tree) or phrases.says_only_bad_key([phrases.words(tree)])
    ):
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
    if "x-amz-json" in reply.headers.get("content-type", ""):
        return None  # AWS reads by POST, so a status here is that of a resource.
    if tree.keys() == {"id", "result", "error"} and reply.method not in READ_METHODS:
        tree = {**tree, "id": None}  # JSON-RPC 1.0, whose ID is the call's.
    failure = _find(tree, reply.method in READ_METHODS, _MAX_WRAPPERS if is_xml else 2, is_xml)
    if failure is None:
        return None
    wording = read_wording(failure)
    found = coded(wording.codes, COMMON)
    inner = [value for name, value in failure.items() if plain_name(name) == "error"]
    statuses = (
        _telling(value)
        for holder in (failure, *inner)
        if isinstance(holder, dict)
        for name, value in holder.items()
        if STATUS.fullmatch(plain_name(name)) or plain_name(name) == "errorcode"
    )
    status = next(filter(None, statuses), None)
    meaning = wording.meaning()[0]
    if status and status >= 500 and meaning and meaning.failure_class is not C.DEPENDENCY:
        status = None  # Many APIs number every failure 500.
    elif status == 402 and wording.specific()[0]:
        status = None  # Others merely count on from 401.
    return replace(
        found if found.firm else Evidence(found.codes),
        otherwise=FLAGGED,
        status=status,
        wait=as_seconds(failure.get("retry_after", failure.get("retryAfter"))),
    )


def private_number(document: object) -> tuple[str, str] | None:
    """The path and value of a number that stands, with a message and no result, where a status would."""
    tree, path = outline(document), ""
    if isinstance(document, Element) and isinstance(tree, dict):
        tree = next(iter(tree.values()), None)
    for _ in range(3):
        if not isinstance(tree, dict) or (signs := read_signs(tree)).worked or signs.identified:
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
        numbers = ((path + name, code) for name, code in signs.codes.items() if NUMBER.fullmatch(code))
        return next((number for number in numbers if as_code(number[0])), None)
    return None


def _find(members: Object, reading: bool, wrappers: int, is_xml: bool) -> Object | None:
    """The object that says that the call failed: this one, or one that it merely wraps."""
    signs = read_signs(members)
    if signs.worked:
        return None
    if signs.identified:
        return members if _identity_is_the_calls(signs, reading) else None
    if _admits_failure(signs, reading):
        return members
    if not wrappers or signs.has_state:
        return None
    filled = signs.results.keys() | signs.content.keys()
    for name, inner in signs.wrapped.items():
        plain, alone = plain_name(name), filled <= {name}
        if _RECORD.fullmatch(plain) or (reading and not is_xml and isinstance(members[name], list)):
            continue
        # Beside other content, only a block that is plainly the call's own status counts.
        if plain in _STATUS_BLOCKS and (signs.errors or not alone) and read_signs(inner).failed:
            return members if signs.errors else inner
        if plain in (*_STATUS_BLOCKS, "info") and not signs.results and _states_a_status(inner):
            return inner
        if not alone:
            continue
        if plain == "status":
            inner = {_IN_STATUS.get(plain_name(key), key): value for key, value in inner.items()}
        found = _find(inner, reading, wrappers - 1, is_xml)
        if found and (is_xml or _WRAPPER.fullmatch(plain)):
            return found
        # Any other name may be a resource's, whose status is its own.
        if found and not _has_own_status(found) and read_wording(found).specific()[0]:
            return found
    return None


def _identity_is_the_calls(signs: Signs, reading: bool) -> bool:
    """Many envelopes number the call, or repeat the period that it asked about."""
    if (
        not signs.identity <= {"id", "start", "end"}
        or signs.results
        or signs.has_state
        or signs.names_a_thing
    ):
        return False
    if len(signs.content) > len(signs.identity - {"id"}) or not (signs.failed or signs.bad_status):
        return False
    meaning = read_wording({**signs.errors, **signs.messages, **signs.codes}).meaning()[0]
    if meaning is None or not signs.failed:
        return meaning is not None and meaning.failure_class in _CALLERS and not reading
    return not reading or ("id" not in signs.identity and meaning.failure_class in _CALLERS)


def _admits_failure(signs: Signs, reading: bool) -> bool:
    """The weaker the sign, the less content may stand beside it, and the more the words have to say."""
    explained = bool(signs.errors or signs.messages or signs.codes)
    content = len(signs.content)
    if signs.failed:
        return content <= (4 if explained else 0) and not (reading and signs.names_a_thing)
    if signs.bad_status:
        if signs.names_a_thing or any(map(_is_record, signs.results.values())):
            return False
        return content <= ((1 if reading else 3) if explained else 0)
    if signs.has_state or not explained or not all(isinstance(each, str) for each in signs.results.values()):
        return False
    wording = read_wording({**signs.errors, **signs.messages, **signs.codes})
    if content and not _outweighs_content(signs, wording, reading):
        return False
    meaning = wording.meaning()[0]
    if signs.bad_state:
        if not reading:
            return True
        # A job that is being polled fails for the same reasons as a call, but for these.
        polled = signs.errors or signs.turned_down or "reason" in map(plain_name, signs.messages)
        ours = _CALLERS if polled else set(C) - {C.DEPENDENCY, C.DOMAIN}
        return meaning is not None and meaning.failure_class in ours
    if signs.results or phrases.says_all_is_well(wording.messages):
        return False
    if signs.errors:
        return not signs.no_error or meaning is not None
    if phrases.says_nothing_matched(wording.messages):
        return False
    if signs.error_number:
        return True
    # All that is left is a number or a word of the vendor's own, so the words have to settle it.
    if numbers := [code for code in signs.codes.values() if NUMBER.fullmatch(code) or code == "false"]:
        return bool(signs.messages) and _number_fails(numbers, signs, wording)
    if not (signs.codes or signs.no_error) and signs.messages.keys() <= {
        "message",
        "msg",
        "Message",
        "detail",
    }:
        return phrases.says_only_bad_key(wording.messages)
    # "NOT_FOUND" and "invalid" are also the answers of look-ups and validators.
    said = (*signs.codes.values(), *(signs.messages.values() if signs.no_error else ()))
    named = read_wording({"codes": [code for code in said if "_" in (as_code(code) or "")]})
    meaning = named.meaning()[0]
    if meaning is None or meaning.failure_class in (*_CALLERS, C.AUTHORIZATION):
        return meaning is not None
    said_too = read_wording(signs.messages).meaning()[0] or phrases.says_failed(wording.messages)
    return bool(signs.codes and (said_too or "REQUEST" in named.codes[0].upper()))


def _outweighs_content(signs: Signs, wording: Wording, reading: bool) -> bool:
    """Whether a status and words that agree make a failure of a reply with a few members of its own."""
    if signs.names_a_thing or signs.answers or len(signs.content) > 3:
        return False
    if any(isinstance(value, dict | list) for value in signs.content.values()):
        return False
    # An error with both a code and a message is the call's own far more often than a bare text is.
    if any(isinstance(each, dict) for each in signs.errors.values()) and wording.codes and wording.messages:
        meaning = wording.meaning()[0]
        echoed = not reading and all(isinstance(value, str) for value in signs.content.values())
        return meaning is not None and (echoed or meaning.failure_class in _CALLERS)
    meaning = wording.specific()[0]
    if meaning is None:
        return False
    codes = signs.codes.values()
    if meaning.failure_class in _CALLERS and any(
        is_odd(code) or _telling(code) or (NUMBER.fullmatch(code) and not reading) for code in codes
    ):
        return True
    return not reading and (signs.bad_state or any(map(is_odd, codes)))


def _number_fails(numbers: list[str], signs: Signs, wording: Wording) -> bool:
    """The likelier a private number is to be a state or a success, the more its words have to say."""
    meaning = wording.meaning()[0]
    if phrases.says_done(wording.messages):
        return False
    if any(is_odd(code) or _telling(code) for code in numbers):
        return (
            meaning is not None or phrases.says_failed(wording.messages) or phrases.says_no(wording.messages)
        )
    if not signs.messages.keys() - {"text", "description"}:
        return False  # A record's own words, beside its state.
    if "false" in numbers and meaning and meaning.failure_class is C.DEPENDENCY:
        return False  # Whether maintenance is on, say.
    if meaning is not None:
        return True
    return phrases.says_failed(wording.messages) and not all(map(OFTEN_GOOD.fullmatch, numbers))


def _telling(value: object) -> int | None:
    status = failure_status(value)
    return status if status in _TELLING_STATUSES else None


def _states_a_status(block: Object) -> bool:
    """Whether a block holds nothing but the HTTP status that the reply should have had, and words."""
    signs = read_signs(block)
    if signs.worked or signs.identified or signs.content or signs.results or not signs.messages:
        return False
    return any(_telling(code) for name, code in signs.codes.items() if plain_name(name).endswith("code"))


def _has_own_status(members: Object) -> bool:
    return any(
        plain_name(name) in ("status", "state") and not _telling(value) for name, value in members.items()
    )


def _is_record(value: object) -> bool:
    return isinstance(value, dict) and read_signs(value).identified
