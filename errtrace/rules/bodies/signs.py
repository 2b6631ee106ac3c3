"""What each member of an object says about the call: that it worked, that it failed, or nothing."""

import re
from dataclasses import dataclass, field

from errtrace.rules.bodies.values import Object, as_code, only_objects
from errtrace.rules.bodies.wording import plain_name, read_wording
from errtrace.rules.vendors import phrases

_MAX_MEMBERS = 24

# Members' names, as `plain_name` spells them.
_SUCCESS = re.compile(r"(?:is|was|request|call)?(?:success|successful|succeeded|succeed|succ|ok)")
_FAILED = re.compile(r"(?:is|has)(?:error|failed|exception)|error|err|errors")
_ACK = re.compile(r"ack|ackcode|acknowledge?ment|resultcode|highestseverity|stat|responsetype")
STATUS = re.compile(
    r"(?:api|response|result|request|return|ret|resp|res|rsp|http|reply|action)?(?:status)?(?:code)?"
    r"|cod|outcome|rc|responsestatusdescription"
)
_ERROR = re.compile(
    r"(?:api|response|request|validation|soft|hard|fatal)?err(?:ors?)?(?:messages?|msgs?|text|description|desc|details?|info"
    r"|string|str|codes?|no|num|number|id|count|type|name|key|reason|list|array|response|summary|title|status"
    r"|data|cause|class|category)?|(?:service)?exception(?:report|message|type)?|failurereason|faultstring"
)
_ERROR_NUMBER = re.compile(r"err(?:or)?(?:code|no|num|number|id|count)")
_MESSAGE = re.compile(
    r".*(?:messages?|msgs?)|(?:status|result|response|resp|reason|long|short)(?:text|txt|description|desc|details?)"
    r"|.*reason|details?|description|desc|info|information|cause|text|notifications?|messagekey"
)
_RESULT = re.compile(r"data|results?|response|payload|body|content|value|return|items|records|count|total")
_ABOUT_THE_CALL = re.compile(
    r"(?:x?req|trace|correlation|debug).*|.*requestid|(?:tracking|log|ref|reference|svtr|cltr|host|trans|transact)id"
    r"|(?:server|client)(?:id|time|ip|transactionid)?|ref|reference|(?:sub|info|.*reason|fault|message|msg)code"
    r"|.*(?:version|timestamp|timezone|warnings?|link|docs?|timedifference)|meta|metadata|links"
    r"|(?:execution|execute|exec|response|run|elapsed|current|sys|system|processing)?time(?:ms|now)?|ts|now|date|took"
    r"|(?:docs?|documentation|help|more|moreinfo|info)(?:url|uri)?|path|method|action|command|operation|type|title|hint|build"
    r"|severity|source|category|lang|copyright|retryafter|retryable|params|parameters|extra|ext.?info"
    r"|query|transactionreference|transactiondetail|jsonrpc|trid|conversationid|responsedate|filterid"
    r"|servedby|terms.*|legal.*|.*logo.*|locale|language|env|environment|api|endpoint|sign|signature|nonce"
    r"|ratelimit.*|features|resolution|solution|suggestion|field|param|parameter|stack|stacktrace|(?:message|response)count"
)
_IDENTITY = re.compile(
    r"u?u?id|guid|sid|name|kind|object|state|done|progress|percent.*|score|attempts?|checks|valid|healthy|duration|exitcode"
    r"|(?:job|task|run|build|batch|import|export|execution|operation|deployment|event|check|message).*(?:id|name|arn)"
    r"|(?:created?|started?|finished|ended|end|completed|updated?|checked|submitted)(?:at|on|time|date)?"
)
_FAILURE_NAME = re.compile(r"[a-z_](?:Error|Exception)$|^(?:Invalid|Bad|Unknown|Not)_?[A-Z]")
#: Content by which a record is known, whatever it is a record of.
_NAMES_A_THING = re.compile(r".*(?:id|name|arn|at|url|uri|date|time)|service")
#: A linter or an importer lists the faults of what it was given, each with its place.
_PLACES = frozenset({"line", "row", "column", "file", "lineno", "linenumber", "rownumber"})
#: An error tracker's record of an error says when it was seen.
_HISTORY = frozenset({"createdat", "updatedat", "firstseen", "lastseen", "occurrences"})

_NO = frozenset({"false", "0", "no", "n"})
_YES = frozenset({"true", "1", "yes", "y"})
_GOOD = frozenset({"ok", "success", "successful", "succeeded", "successwithwarning", "warning", "true"})
_BAD = frozenset({"error", "err", "errors", "fail", "ko", "nok", "notok", "fatal", "exception"})
#: Just as often the state of a job or a payment that was asked about.
_BAD_OR_STATE = frozenset({"failed", "failure", "failurewithwarning"})
_TURNED_DOWN = frozenset({"refused", "declined", "rejected"})
_GOOD_NUMBERS = re.compile(r"0+|20[0-7]0*")
_ZERO = re.compile(r"-?0(?:\.0+)?")
NUMBER = re.compile(r"-?[0-9]{1,8}")
#: 1, 100 and 2000 stand for success in many APIs.
OFTEN_GOOD = re.compile(r"[12]0*|10+1")


@dataclass(slots=True)
class Signs:
    """What the members of one object say."""

    #: A flag that means nothing but that this call worked, or that it did not.
    worked: bool = False
    failed: bool = False
    #: A status of "error", and one that may also be the state of something else.
    bad_status: bool = False
    bad_state: bool = False
    #: That state is one that a payment, an application or a device is often left in.
    turned_down: bool = False
    #: A code of 0, `"error": false` or the like, beside which an error member may hold good news.
    no_error: bool = False
    #: Members that say what went wrong: named after errors, and others.
    errors: Object = field(default_factory=dict)
    messages: Object = field(default_factory=dict)
    #: Statuses and codes that are not plainly good or bad.
    codes: dict[str, str] = field(default_factory=dict)
    #: One of them is named after errors, and is no number such as 1000 that often stands for success.
    error_number: bool = False
    #: Members with something in them: results under a usual name, and all others.
    results: Object = field(default_factory=dict)
    content: Object = field(default_factory=dict)
    #: Members that only a record has, as `plain_name` spells them.
    identity: set[str] = field(default_factory=set)
    #: A status such as "running" or "completed", which only a job or a resource has.
    has_state: bool = False
    #: Members that may hold the real envelope.
    wrapped: dict[str, Object] = field(default_factory=dict)

    @property
    def identified(self) -> bool:
        return bool(self.identity)

    @property
    def names_a_thing(self) -> bool:
        return any(_NAMES_A_THING.fullmatch(plain_name(name)) for name in self.content)

    @property
    def answers(self) -> bool:
        """Whether it says yes or no to a question, as in `"verified": false`."""
        return any(str(value)[:6].lower() in ("true", "false") for value in self.content.values())


def read_signs(members: Object) -> Signs:
    if len(members) > _MAX_MEMBERS:
        return Signs(identity={"size"})
    if isinstance(attributes := members.get("@attributes"), dict):  # XML that PHP turned into JSON
        members = {**attributes, **members, "@attributes": None}
    signs = Signs()
    for name, value in members.items():
        if _is_empty(value):
            continue
        plain = plain_name(name)
        word = str(value)[:40].strip().lower() if isinstance(value, str | int) else None
        if isinstance(value, dict):
            signs.wrapped[name] = value
        elif isinstance(value, list) and all(
            isinstance(each, dict) and each.keys() == {"Error"} for each in value
        ):
            signs.wrapped[name] = value[0]  # Every part of the request was refused.
        elif plain == "messages" and len(only_objects(value)) == 1:
            signs.wrapped[name] = value[0]
        if word and _SUCCESS.fullmatch(plain) and word in _YES | _NO:
            signs.worked |= word in _YES
            # A bare 0 may be a count.
            signs.failed |= word in _NO and (
                word != "0" or any(map(_explains, map(plain_name, members), members.values()))
            )
        elif (word and _SUCCESS.fullmatch(plain) and plain_name(word) in _BAD) or (
            word == "true" and _FAILED.fullmatch(plain)
        ):
            signs.failed = True
        elif word and plain and (_ACK.fullmatch(plain) or STATUS.fullmatch(plain)):
            _read_status(signs, name, word, str(value))
        elif word and plain in ("type", "message", "msg") and plain_name(word) in _BAD:
            signs.bad_status |= len(members) > 1
        elif plain == "state" and word in _BAD:
            signs.bad_state = signs.turned_down = True
        elif plain == "name" and word and _names_a_failure(str(value)):
            signs.messages[name] = value
        elif _ERROR.fullmatch(plain):
            if word and (word in _NO or word in _GOOD or _GOOD_NUMBERS.fullmatch(word)):
                signs.no_error = True
            elif word and NUMBER.fullmatch(word) and (plain == "error" or _ERROR_NUMBER.fullmatch(plain)):
                signs.codes[name] = word
                counted = plain == "error" or plain.endswith("count")
                signs.error_number |= not counted and word.rstrip("0") != "1"
            elif not isinstance(value, float) and _is_error(value):
                signs.errors[name] = value
            elif word is None:
                signs.wrapped.pop(name, None)
        elif _IDENTITY.fullmatch(plain) or plain in _HISTORY:
            signs.identity.add(plain)
        elif _MESSAGE.fullmatch(plain):
            signs.messages[name] = value
        elif _RESULT.fullmatch(plain):
            if word not in _NO:
                signs.results[name] = value
        elif not (word and _ZERO.fullmatch(word)) and not _ABOUT_THE_CALL.fullmatch(plain):
            signs.content[name] = value
    # Beside an odd number, words in place of a result explain that number.
    if isinstance(signs.results.get("result"), str) and any(map(is_odd, signs.codes.values())):
        signs.messages["result"] = signs.results.pop("result")
    # A bare false may be the answer to a question, but an answer does not come with an error.
    signs.failed |= bool(signs.errors) and "false" in signs.codes.values()
    return signs


def is_odd(code: str) -> bool:
    """A negative or a long number, which is seldom a state or a success."""
    return bool(
        NUMBER.fullmatch(code) and (code[0] == "-" or len(code) > 3) and not OFTEN_GOOD.fullmatch(code)
    )


def _is_empty(value: object) -> bool:
    if isinstance(value, dict):
        return len(value) <= _MAX_MEMBERS and all(item in (None, "", [], {}) for item in value.values())
    return value in (None, "", [])


def _names_a_failure(name: str) -> bool:
    """`ValidationError` and `Invalid_Key` are no record's name."""
    return bool(as_code(name) and _FAILURE_NAME.search(name))


def _read_status(signs: Signs, name: str, word: str, value: str) -> None:
    letters = plain_name(word)
    if letters in _GOOD:
        signs.worked = True
    elif (letters in _BAD or letters.startswith("fail")) and _ACK.fullmatch(plain_name(name)):
        signs.failed = True
    elif letters in _BAD:
        signs.bad_status = True
    elif letters in _BAD_OR_STATE or letters in _TURNED_DOWN or word.startswith(("failed,", "failed:")):
        signs.bad_state = True
        signs.turned_down = letters in _TURNED_DOWN
    elif word == "false":
        signs.codes[name] = word
    elif _GOOD_NUMBERS.fullmatch(word):
        signs.no_error = True
    elif NUMBER.fullmatch(word) or (as_code(value) and plain_name(name) not in ("result", "response")):
        signs.codes[name] = value
        if plain_name(name) == "status" and not NUMBER.fullmatch(word):
            signs.has_state = read_wording({"code": value}).meaning()[0] is None and "error" not in word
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
        if names.keys() & _HISTORY:
            return False
        if "error" in names:
            return _is_error(names["error"])
        if _GOOD_NUMBERS.fullmatch(str(names.get("code", names.get("errorcode")))[:20]):
            said = read_wording(value)
            return said.meaning()[0] is not None
        said = read_wording({"errors": value})
        return bool(said.codes or said.messages) and not phrases.says_all_is_well(said.messages)
    if not (isinstance(value, str) and value.strip(" -")):
        return False
    return not phrases.says_all_is_well([phrases.words(value)])
