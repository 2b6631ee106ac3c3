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
from errtrace.rules.vendors.glossary import in_english

MAX_TEXT = 300
#: One request that is larger than the whole allowance, so that no wait helps.
OVER_ALLOWANCE = Finding(FailureClass.RATE_LIMITED, Verdict.NEVER, "quota_spent")

_BOUNDARY = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
_WORD = re.compile(r"[a-z]+|[0-9]+")

_SECRET = (
    r"(?:(?:api|access|app|application|auth|user|client|license|subscription|secret"
    r"|consumer|developer|private|service)_?(?:key|token)s?"
    r"|(?:bearer|refresh|session|security|oauth)_token|(?:api|client|app|input)_secret"
    r"|(?:app|session|merchant)_?id|security_header"
    r"|license(?:_number)?|credentials?|password|passphrase|signature|sign|hmac|jwt|login|logon|session"
    r"|auth|authenticat(?:e|ion|or)|authori[sz]ation)(?!_(?:type|method|duration|name|url|length|mode)\b)"
)
_WRONG = (
    r"(?:invalid|incorrect|wrong|bad|expired|revoked|illegal|unknown|unrecognized|missing|inactive"
    r"|not_(?:a_)?valid|not_correct|not_recogni[sz]ed|unrecognised|deactivated)"
)
_REFUSED = (
    rf"(?:{_WRONG}|fail(?:ed|s|ure)?|error|required|not_found|(?:does_)?not_exists?|mismatch|rejected"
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
        (?:qps|tps|rpm|tpm)~(?:limit|{_OVER}) over_(?:qps|rate) spike_arrest {_CALLS}_(?:count_)?exceeded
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
        (?:sign|signature|credentials|password)~not_(?:match|be_(?:verified|validated))
        (?:user|username|name|login|email)_(?:or|and|and_or)_password~{_WRONG} keynotfound
        (?:requires?|needs?)_(?:to_)?(?:be_)?(?:authenticat\w+|login|log_in|logged_in) not_signed_in
        session_(?:has_)?(?:timed_out|timeout) (?:this|your)_(?:key|token)~(?:not_exist|not_found)
        (?:mfa|2_fa|otp|step_up|two_factor)_required (?:developer|key|token)_inactive
        (?:^|error_|or_|\w*api_){_WRONG}_(?:key|token)(?:$|_provided|_supplied|_or)
        (?:^|the_|your_|error_)(?:key|token)_(?:is_|has_)?(?:{_WRONG}) ^token_(?:is_)?(?:required|not_found)
        (?:not|failed_to|unable_to)_(?:be_)?(?:authenticated?|logged_in|log_in) unauthenticated
        (?:signature|sign|token)_(?:verif|validat|check)\w*~(?:failed|failure|error)
        invalid_format_(?:for|of)~{_SECRET} (?:valid|active)_(?:access|bearer|auth)_token
        badauth no_auth failed_(?:login|auth\w*)
        ^unauthori[sz]ed$
        ^(?:error_)?unauthori[sz]ed_(?:request|access|user)$ ^401_unauthori[sz]ed""",
    ),
    (
        m.FORBIDDEN,
        r"""forbidden (?:access|permissions?|request)_(?:is_|was_)?denied not_authori[sz]ed
        not_permitted(?!.*conflict)
        (?:insufficient|no|missing|not_have|lacks?)~(?:permissions?|privileges?|scopes?|rights)
        (?:no|not_have|not_granted|not_allowed_to)_access not_approved_to
        (?:you_are|user_is|ip|ip_address)_(?:\w+_)?not_allowed
        not_(?:in_)?(?:the_)?(?:white|allow)_?list\w* access_restricted unauthori[sz]ed
        level_security (?:requires?|must_have|needs?)~(?:permissions?|privileges?|scopes?|rights)
        (?:invalid|blocked)_(?:request|source|client)_ip
        (?:account|user|access)_(?:is_|has_been_)?(?:suspended|disabled|blocked|banned|inactive)""",
    ),
    (
        m.CONTENDED,
        r"""deadlock\w* (?:another|other|previous)~(?:in_progress|running|pending) lock_(?:wait_)?timeout
        concurrent_(?:update|modification) (?:currently|temporarily)_(?:locked|blocked)""",
    ),
    (m.MISSING, r"not_?exists? no~exists? noexists? non_?existent"),
    (
        m.CONFLICT,
        r"""already_(?:been_)?(?:\w+ly_)?(?:\w+ed|exists?|taken|in_use|present|paid|sent|set|done|has|have|a|an|in)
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
#: Too loose to show that a call failed. Once that is known, they are better than nothing for telling how.
_HINTS: tuple[tuple[Finding, str], ...] = (
    (m.INVALID, r"tokens characters bytes"),
    (m.THROTTLED, r"(?:retry|again|wait)_(?:after_|in_|for_)?\d+_(?:s|sec\w*|min\w*) cool_?down"),
    (
        m.QUOTA_SPENT,
        r"""(?:limit|maximum|max|allowance)~reached reached~(?:limit|maximum|max|allowance) count_limit
        (?:account|domain|zone|record|resource|user|project)s?_limit_exceeded""",
    ),
    (
        m.FORBIDDEN,
        r"""(?:plan|subscription|tier)~not_(?:support|include|allow) upgrade~(?:plan|subscription|account)
        (?:api|feature|service|access)~not_(?:been_)?(?:enabled|activated) not_entitled not_own ^not_allowed$
        only~(?:admins?|administrators?|owners?|premium|paid) must_be~(?:admin|administrator|owner)
        not_(?:available|supported)~(?:plan|your_country|your_region) ip~(?:blocked|banned)
        permissions?_(?:error|required) not_(?:belong|associated)~(?:you|your)""",
    ),
    (
        m.CONFLICT,
        r"""already (?:has|was)_just (?:version|etag|revision)_mismatch modified_(?:by|since) in_use
        (?:is|are)_(?:not_)?in_(?:an?_)?\w+_(?:state|status)
        (?:state|status)~(?:prohibits|not_allow)
        (?:while|because)_it_is (?:unless|if|when|because)~status_(?:is|of)
        (?:bucket|folder|directory|zone|container)_(?:is_)?not_empty unique_constraint
        same_name (?:is|been)_(?:locked|closed|archived|cancell?ed|voided|refunded|finali[sz]ed)""",
    ),
    (
        m.MISSING,
        r"""unknown_(?:\w+_)?(?:station|city|location|host|file|item|product|transaction|invoice|job|task)
        no_(?:matching|match|route|records?) (?:was|been)_(?:deleted|removed) not_known
        not_a_valid_model invalid_model$ ^(?:\w+_){1,2}unknown$(?<!error_unknown)""",
    ),
    (
        m.BUSINESS_RULE,
        r"""insufficient_(?!info|param|arg|data)\w+ not_enough_(?!info|param|arg|data)\w+ (?:stolen|lost)_card
        (?:avs|cvv|cvc)~(?:mismatch|failed) (?:trial|subscription|coupon|offer)~(?:expired|ended)
        not_(?:refundable|serviceable|available_for) no_(?:\w+_)?(?:rates?|services?)~available
        payment_required""",
    ),
    (
        m.INVALID,
        r"""outdated deprecated (?:im)?proper\w* not_correct blank empty needs? needed should between only
        please_(?:enter|provide|specify|select|use) mismatch not_match unexpected unprocessable ambiguous
        not_(?:an?|recogni[sz]ed|well_formed|defined|understood) too_\w+ unpars\w+ param\w* arguments?
        fields? length exceeded""",
    ),
)
_ALL_IS_WELL = r"""
    ^(?:ok|okay|none|null|nil|false|no|0+|n_a|done|good|true|accepted|normal|created|completed?)$
    (?<!not_)(?<!no_)(?:success\w*|succeed\w*) (?:no|not_an|without)_?errors?
    ^(?:e|err|error|status)_(?:ok|none)$"""
_ONLY_BAD_KEY = r"^invalid_(?:(?:api|access|auth)_?(?:key|token)|credentials)(?:_provided)?$"
#: How web frameworks word a fault in a form, which some APIs send with the wrong status.
_FORM_FAULT = r"^(?:email|name|title|url|phone|date|amount)_(?:is_invalid|can_not_be_blank)$"
#: What is missing when a caller is turned away, and not a resource.
_CALLER = r"user\w* account client key token session auth\w* member\w* role policy subscription header ip"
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
    return " ".join(_WORD.findall(in_english(text)))


# Compiled on first use: a service whose calls all succeed does not pay for it at start-up.
@cache
def _pattern(alternatives: str) -> re.Pattern[str]:
    source = "|".join(alternatives.split()).replace("~", r"(?: \w+){0,3} ").replace("_", " ")
    return re.compile(rf"\b(?:{source})\b")


def _says(alternatives: str, texts: Iterable[str]) -> bool:
    return any(map(_pattern(alternatives).search, texts))


def _first(table: tuple[tuple[Finding, str], ...], texts: list[str]) -> Finding | None:
    return next((meaning for meaning, alternatives in table if texts and _says(alternatives, texts)), None)


def specific_meaning(texts: list[str]) -> Finding | None:
    return _first(_SPECIFIC, texts)


def hinted_meaning(texts: list[str]) -> Finding | None:
    return _first(_HINTS, texts)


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


def says_only_bad_key(texts: Iterable[str]) -> bool:
    return _says(_ONLY_BAD_KEY, texts)


def says_form_fault(texts: Iterable[str]) -> bool:
    return _says(_FORM_FAULT, texts)


def names_the_caller(texts: Iterable[str]) -> bool:
    return _says(_CALLER, texts)


def says_crash(texts: Iterable[str]) -> bool:
    return _says(_CRASH, texts)
