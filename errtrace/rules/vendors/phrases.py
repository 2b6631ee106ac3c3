"""The English in which APIs word their failures, in codes and in messages alike.

Patterns are matched against `words()`. In a pattern, white space separates alternatives, `_` is the
gap between two words, and `~` is that gap with up to three other words in it.
"""

import re
from collections.abc import Iterable
from functools import cache

from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import FailureClass, Verdict
from errtrace.rules.vendors import meanings as m

MAX_TEXT = 300
#: One request that is larger than the whole allowance, so that no wait helps.
OVER_ALLOWANCE = Finding(FailureClass.RATE_LIMITED, Verdict.NEVER, "quota_spent")

_BOUNDARY = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
_WORD = re.compile(r"[a-z]+|[0-9]+")

_SECRET = (
    r"(?:(?:api|access|app|application|auth|user|client|license|subscription|secret"
    r"|consumer|developer|private|service)_?(?:key|token)s?"
    r"|(?:bearer|refresh|session|security|oauth)_token|(?:api|client|app|input)_secret"
    r"|(?:app|session|merchant)_?id"
    r"|license(?:_number)?|credentials?|password|passphrase|signature|sign|hmac|jwt|login|logon|session"
    r"|auth|authenticat(?:e|ion|or)|authori[sz]ation)(?!_(?:type|method|duration|name|url|length|mode)\b)"
)
_WRONG = (
    r"(?:invalid|incorrect|wrong|bad|expired|revoked|illegal|unknown|unrecognized|missing|inactive"
    r"|not_(?:a_)?valid|not_correct|not_recognized)"
)
_REFUSED = (
    rf"(?:{_WRONG}|failed|fails|failure|error|required|not_found|(?:does_)?not_exists?|mismatch|rejected"
    r"|not_(?:provided|supplied|specified|set|given|present)"
    r"|not_(?:accepted|registered)|needed|empty|denied|unsuccessful)"
)
_FILLER = r"(?:is|are|was|were|has|have|been|either|provided|supplied|given|you|or|id|header)"
_OVER = r"(?:exceed\w*|reached|exhausted|hit|used_up|spent|depleted)"
_CALLS = r"(?:requests?|calls?|quer(?:y|ies)|attempts|connections|hits|lookups)"
_PERIOD = r"(?:second|minute|hour|day)"
_INPUT = r"(?:param\w*|arguments?|fields?|propert(?:y|ies)|attributes?|headers?|columns?|elements?)"

#: The first that matches decides, so wordings that only resemble a later meaning come early.
_SPECIFIC: tuple[tuple[Finding, str], ...] = (
    (OVER_ALLOWANCE, rf"request_too_large(?:_\w+){{0,16}}_per_(?:min|{_PERIOD})"),
    (
        m.INVALID,
        rf"""too_many_tokens context_(?:length|window) too_(?:long|short|weak) unexpected_token
        (?:length|size|characters?)_(?:limit_)?exceed\w* (?:page|pagination|continuation|next|sync)_token
        (?:password|limit)_(?:must|should) password_(?:is_)?(?:confirmation|required|missing) new_password
        idempotency_key_(?:is_)?(?:required|missing)
        duplicated?_{_INPUT} required_{_INPUT}~not_found {_INPUT}_(?:\w+_)?(?:not_found|does_not_exist)
        no_such_{_INPUT} {_INPUT}~not_(?:allowed|permitted) must_not_(?:be|contain|have)
        (?:column|field|property)_(?:\w+_){{1,2}}does_not_exist""",
    ),
    (
        m.THROTTLED,
        rf"""rate_?limit\w* throttl\w* too_many_(?:\w+_)?{_CALLS} too_(?:frequent\w*|fast|quickly|often)
        slow_down flood\w* rate_exceeded {_CALLS}_(?:per|a|an)_{_PERIOD} {_CALLS}_limit~{_OVER}
        (?:daily|hourly|frequency|concurrency)~(?:limit|quota|maximum)
        {_OVER}~{_CALLS}_limit over_{_CALLS}_limit
        (?:limit|quota)~per_{_PERIOD} {_OVER}~number_of_(?:\w+_)?{_CALLS} {_CALLS}_frequency
        quota(?:_\w+){{0,8}}_(?:try_again|retry)_(?:in|after|later) {_CALLS}_{_OVER}~limit""",
    ),
    (
        m.QUOTA_SPENT,
        rf"""quota~{_OVER} {_OVER}~quota (?:over|insufficient|out_of|no)_quota credit_balance
        (?:insufficient|out_of|no|not_enough|no_more|more)_(?:\w+_)?credits credits~{_OVER}
        (?:monthly|usage|plan|spend|spending|billing|storage)_(?:\w+_)?(?:limit|cap)~{_OVER}
        {_OVER}~(?:monthly|usage|plan|spend|spending|billing|storage)_(?:\w+_)?(?:limit|cap)""",
    ),
    (
        m.BUSINESS_RULE,
        r"""declined?
        (?:insufficient|not_enough|not_have_enough)_(?:\w+_)?(?:funds?|balances?|money|margin|stock|inventory)
        (?:balance|funds)~(?:insufficient|not_enough|too_low) card~expired expired_card do_not_hono\w*
        out_of_stock sold_out fraud\w* (?:gateway|processor)_rejected (?:payment|transaction)~refused
        ^refused$ (?:credit|withdrawal|transaction|amount|card)_limit market_(?:is_)?closed
        content_(?:policy|filter|moderation) (?:unsafe|inappropriate|sensitive)_content order~rejected
        trading~(?:disabled|suspended|halted) not_eligible ineligible (?:refund|capture)~exceeds""",
    ),
    (
        m.REAUTHENTICATE,
        rf"""{_WRONG}_(?:(?:or|and|user|username|name|email|id|api|access|o_?auth|{_WRONG})_){{0,4}}{_SECRET}
        {_SECRET}_(?:{_FILLER}_){{0,4}}{_REFUSED}
        {_SECRET}~(?:is|are)_{_WRONG} no_(?:valid_)?{_SECRET} (?:valid|disabled)_api_?key
        api_?key~disabled
        (?:no|provide|supply|specify|requires?)~api_(?:key|token)s?
        invalid(?:token|apikey|key|credentials|login|session)
        (?:not|unable_to|failed_to)_(?:verify|validate)~{_SECRET}
        (?:must_be|please)_(?:logged|log|sign|signed)_in
        (?:signature|credentials|password)~not_match
        (?:^|error_|or_){_WRONG}_(?:key|token)(?:$|_provided|_supplied|_or)
        (?:^|the_|your_|error_)(?:key|token)_(?:is_|has_)?(?:{_WRONG}) ^token_(?:is_)?(?:required|not_found)
        (?:not|failed_to|unable_to)_(?:be_)?(?:authenticated?|logged_in|log_in) unauthenticated
        (?:signature|token)_(?:verification|validation)_failed badauth no_auth failed_(?:login|auth\w*)
        ^unauthori[sz]ed$
        ^(?:error_)?unauthori[sz]ed_(?:request|access|user)$ ^401_unauthori[sz]ed""",
    ),
    (
        m.FORBIDDEN,
        r"""forbidden (?:access|permissions?|request)_(?:is_|was_)?denied not_(?:authori[sz]ed|permitted)
        (?:insufficient|no|missing|not_have|lacks?)~(?:permissions?|privileges?|scopes?|rights)
        (?:no|not_have|not_granted|not_allowed_to)_access not_approved_to
        (?:you_are|user_is|ip|ip_address)_(?:\w+_)?not_allowed
        not_(?:in_)?(?:the_)?(?:white|allow)_?list\w* access_restricted unauthori[sz]ed
        (?:account|user|access)_(?:is_|has_been_)?(?:suspended|disabled|blocked|banned|inactive)""",
    ),
    (
        m.CONTENDED,
        r"""deadlock\w* (?:another|other|previous)~(?:in_progress|running|pending) lock_(?:wait_)?timeout
        concurrent_(?:update|modification) (?:currently|temporarily)_(?:locked|blocked)""",
    ),
    (m.MISSING, r"not_?exists? no_?exists? non_?existent"),
    (
        m.CONFLICT,
        r"""already_(?:been_)?(?:\w+ed|exists?|taken|in_use|present|paid|sent|set|done|has|have|a|an|in)
        alreadyexists? identical_\w+_(?:is|exists) duplicat\w* conflict\w*
        ^(?:\w+_){0,3}exists$ exists_(?:already|for|with) is_taken
        (?:must_be|not)_unique (?:is|still)_in_use (?:status|state)_does_not_allow
        (?:its|the)_current_(?:state|status) ^(?:invalid|illegal|wrong)_(?:\w+_)?state(?:_transition)?$""",
    ),
    (
        m.MISSING,
        r"""not_?found no_such not_be_found (?:not|unable_to|failed_to)_(?:find|locate) no~found
        unknown_(?:domain|zone|record|user|order|resource|object|account|customer|model|id)
        unknown_(?:channel|market|project)
        ^no_(?:\w+_){1,2}with_(?:the_|that_|this_)?(?:id|name) not_in_(?:your|this)_account
        no_longer_exists \w+notfound""",
    ),
    (m.THROTTLED, rf"^(?:api_)?limit_{_OVER}$ over_(?:the_)?limit"),
    (
        m.UNAVAILABLE,
        r"""(?:service|server|system|temporarily|currently)_(?:is_)?(?:unavailable|busy) maintenance
        overloaded try_(?:again_)?later""",
    ),
    (m.INTERRUPTED, r"timed_out time_?out$"),
    (m.SERVER_ERROR, r"(?:internal|server|system|unexpected|database)_(?:\w+_)?(?:error|exception|failure)"),
)
#: These stand in the wording of most other meanings too, so they count last.
_UNUSABLE = r"""invalid\w* not_(?:a_)?valid malformed missing required must illegal incorrect wrong bad
    unsupported not_supported validation syntax pars(?:e|ing) format out_of_range exceeds? unrecognized
    too_(?:large|big|small|many|low|high) not_be_(?:empty|blank|null) not_(?:specified|provided|set)
    unknown_(?!error|exception|failure|reason)\w+ (?:is|are)_empty no~(?:specified|provided|given)
    (?:param\w*|arguments?)_error should_be can_only at_(?:least|most) (?:maximum|minimum)_(?:is|of)
    (?:below|above|under|over)_(?:the_)?(?:minimum|maximum) (?:higher|lower|greater|less|more)_than mandatory
    validating expected not_allowed not_accepted"""
_ALL_IS_WELL = r"""
    ^(?:ok|okay|none|null|nil|false|no|0+|n_a|done|good|true|accepted|normal|created|completed?)$
    (?<!not_)(?<!no_)(?:success\w*|succeed\w*) (?:no|not_an|without)_?errors?
    ^(?:e|err|error|status)_(?:ok|none)$"""
#: "Duplicate removed" reports work that was done.
_DONE = "(?<!be_)(?:created|updated|saved|sent|removed|deleted|merged|filled|accepted|queued|added|approved)"
_FAILED = r"fail\w* error unable (?:can|could)_not denied refused rejected unsuccessful exception"
_NEGATIVE = "not disabled frozen expired"
_NOTHING_MATCHED = r"(?:no|zero)_(?:\w+_)?(?:results?|records|data|items|entries|rows|matches|transactions)"
#: What a crash says about the server's own surroundings is no judgement on the request.
_CRASH = r"""\w*exception traceback errno sql\w* database db host\w* file module class connect\w* upstream
    backend redis table relation constraint template config\w* null undefined cache"""


def words(text: str) -> str:
    """`InvalidDomainName.NoExist` and "Invalid domain name: no exist" become the same text."""
    text = _BOUNDARY.sub(" ", text[:MAX_TEXT]).lower().replace("\u2019", "'")
    text = text.replace("can't", "can not").replace("cannot", "can not").replace("n't", " not")
    return " ".join(_WORD.findall(text))


# Compiled on first use: a service whose calls all succeed does not pay for it at start-up.
@cache
def _pattern(alternatives: str) -> re.Pattern[str]:
    source = "|".join(alternatives.split()).replace("~", r"(?: \w+){0,3} ").replace("_", " ")
    return re.compile(rf"\b(?:{source})\b")


def _says(alternatives: str, texts: Iterable[str]) -> bool:
    return any(map(_pattern(alternatives).search, texts))


def specific_meaning(texts: list[str]) -> Finding | None:
    return next(
        (meaning for meaning, alternatives in _SPECIFIC if texts and _says(alternatives, texts)), None
    )


def says_unusable(texts: Iterable[str]) -> bool:
    return _says(_UNUSABLE, texts)


def says_all_is_well(texts: Iterable[str]) -> bool:
    return _says(_ALL_IS_WELL, texts)


def says_done(texts: list[str]) -> bool:
    return _says(_DONE, texts) and not _says(f"{_FAILED} {_NEGATIVE} already", texts)


def says_failed(texts: Iterable[str]) -> bool:
    return _says(_FAILED, texts)


def says_no(texts: Iterable[str]) -> bool:
    return _says(_NEGATIVE, texts)


def says_nothing_matched(texts: Iterable[str]) -> bool:
    return _says(_NOTHING_MATCHED, texts)


def says_crash(texts: Iterable[str]) -> bool:
    return _says(_CRASH, texts)
