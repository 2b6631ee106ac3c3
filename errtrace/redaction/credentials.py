"""Credentials, known by the name beside them or by their own shape."""

import re
from collections.abc import Iterator

from errtrace.redaction.scanning import Rule, TextRange, after, between, literal, lower, pattern, until
from errtrace.redaction.segments import is_random

_KEY_KINDS = (
    "api|access|account|admin|app|application|auth|client|consumer|encryption|functions|hash|hmac|license"
    "|master|private|secret|service|session|shared|signing|subscription"
)
_DATA_KEY = (
    r"primary|foreign|unique|duplicate|dup|composite|natural|surrogate|idempoten\w+|dedup\w*|cache|lock|sort"
    r"|partition(?:ing)?|range|shard|row|routing|binding|public|pub|publishable|missing|unknown"
)
#: Any other word before "key" is taken for the name of a service, as in MAILGUN_KEY. In capitals, so is
#: any but those above: S3_KEY is a variable that holds a credential, and s3_key names an object.
_PLAIN_KEY = (
    rf"(?:{_DATA_KEY}|redis|index|lookup|search|group(?:ing)?|message|queue|object|s3|bucket|file|blob"
    r"|storage|image|site|host|order|issue|project|product|item|entity|record|resource|tenant|job|task|event"
    r"|flag|feature|config|setting|translation|field|column|tag|map|dict|parent|start|end|next|last"
    r"|evaluated|source|target|has|no|such|id|websocket)"
)
#: How the name of a secret ends. "Idempotency-Key", "max_tokens" and "token_type" are no secrets.
_NAME = (
    rf"(?:pass(?:word|wd|phrase|code)|pwd|secrets?|token|credentials?|authorization|cookies?|signature"
    rf"|(?:{_KEY_KINDS})[ _.-]?keys?|sess(?:ion)?[_-]?id|card[ _-]?(?:number|num|no)"
    r"|(?<=[\w-])(?P<key>key)|assertion|code_verifier"
    r"|(?<![a-z])(?:pass|auth|jwt|csrf|otp|pin|cvv|cvc|ssn|sig|iban|creds|(?<=[_-])(?:session|pw|sk|salt|pepper|pat)))"
    r"(?:[_.-]?(?:\d|hash|confirm(?:ation)?|value|header|string|base|b64)"
    r"|[_-](?:v\d|prod(?:uction)?|live|staging|dev|test|old|new))?"
)
_NAME_CLUES = (
    *("pass", "pwd", "secret", "token", "credential", "auth", "cookie", "sig", "key", "sess", "card"),
    *(
        "assertion",
        "verifier",
        "jwt",
        "csrf",
        "otp",
        "pin",
        "cvv",
        "cvc",
        "ssn",
        "iban",
        "creds",
        "pw",
        "salt",
    ),
    *("pepper", "_pat", "-pat", "_sk", "-sk"),
)
_QUOTE = r"""\\{0,7}['"]"""
_PAIR = (
    rf"{_NAME}(?:(?P<quoted>{_QUOTE}\]?[ ]*+(?::|=>?)\s*+)"
    r"|(?P<told>(?= )(?: (?:is|was|you))?(?: (?:provided|supplied|given|received|sent|used|passed|entered"
    r"|(?:not )?(?:valid|found|recogni[sz]ed)|invalid|incorrect|expired|revoked|rejected))?(?: is| was)?"
    r"(?::[ ]|(?<= is)[ ]|(?<= was)[ ]))"
    rf"""|(?P<listed>{_QUOTE},\s*+(?:['"]value['"]: ?)?(?=b?{_QUOTE}))"""
    r"|(?P<equals>[ ]*+=(?!=)>?[ ]*+|%3d)|(?P<colon>:[ \t]*+)|(?P<element>>)|(?P<space>[ ]))"
)
#: Words that follow a name in a sentence, as in "invalid token: expired".
_PROSE = (
    r"(?i)(?:an?|auth\w*|bad|cannot|could|credentials?|denied|empty|error|expected|expired|failed|false|field"
    r"|header|incorrect|invalid|is|malformed|missing|must|no|none|not|null|or|realm|required|revoked|scheme"
    r"""|set|signature|the|this|tokens?|true|unable|was)(?=[.,;:)'"]*+(?:\s|\Z)|(?<=realm|error)=")"""
)
#: The name of an exception or a failure, whose message follows the colon.
_ERROR_NAME = (
    r"(?:\w\.[A-Z][a-z]+[A-Z]|\b(?:Bad|Expired|Invalid|Missing|No|Unexpected|Wrong)[A-Z]"
    r"|\b(?i:(?:bad|expired|invalid|missing|no)_(?!pass)))\w*\Z"
)
#: The ordinary words that are also schemes of the Authorization header.
_SCHEME = r"(?i)(?:token|signature|auth\w*) "
#: As in "password: TOO_SHORT".
_FIELD_CODE = r"(?:DUPLICATE|INVALID|MISSING|NOT|OUT_OF|TOO|UNEXPECTED|UNKNOWN)_[A-Z_]+\b"
_TIME = r"\d{4}-\d\d-\d\d|\d\d:\d\d"
_RANDOM = r"(?=[A-Za-z_-]{0,40}\d)[\w+/-]{12}"
#: A service called "auth" and its port, or a URL's scheme.
_ADDRESS = r"(?:auth\w*|token|secrets?|session):(?:\d{2,5}(?![\w@])|//)"
_LINE_END = r"[\r\n]|\\r\\n"
#: A password may hold any punctuation, so only a space or the next pair ends it for sure.
_WORD_END = r"""(?<!\\)\s|['")\]},;]{1,8}(?:\s|\Z)"""
_PAIR_END = _WORD_END + r"|[;&,][A-Za-z]\w{1,30}="
_SQL_PLACEHOLDER = r"(?:\?|%s|\$\d{1,3}|%\(\w+\)s|(?<= ):[a-z_]+\d?)(?:::\w+)?(?=[,;)\]]?(?:\s|\Z))"


def is_secret_name(name: str) -> bool:
    name = name[-80:]
    found = pattern(_NAME + r"\Z").search(lower(name))
    return found is not None and not _is_plain_key(name, found)


def _is_plain_key(text: str, name: re.Match[str]) -> bool:
    """Whether the name that was found is only a "monkey", a "primary_key" or a constraint of PostgreSQL's."""
    if not name["key"]:
        return False
    before = text[max(0, name.start() - 60) : name.start()]
    is_apart = before.endswith(("_", "-")) or (text[name.start()] == "K" and before[-1].islower())
    word = pattern(r"(?:[A-Z]?[a-z][a-z0-9]*+|[A-Z][A-Z0-9]*+)(?=[_-]?\Z)").search(before)
    if not (is_apart and word) or "constraint" in before:
        return True
    return pattern(_DATA_KEY if word[0].isupper() else _PLAIN_KEY).fullmatch(word[0].lower()) is not None


def _pairs(text: str, lowered: str) -> Iterator[TextRange]:
    position = 0
    while found := pattern(_PAIR).search(lowered, position):
        value = None if _is_plain_key(text, found) else _value(text, found)
        start, end = value or (found.end(), found.end())
        yield start, end
        position = max(end, found.end())


def _value(text: str, name: re.Match[str]) -> TextRange | None:
    start = name.end()
    before = text[max(0, name.start() - 60) : name.start()]
    in_quotes = pattern(f"b?{_QUOTE}").match(text, start)
    match name.lastgroup:
        case "quoted":
            return None if pattern(_PROSE).match(text, start) else literal(text, start)
        case "listed":  # A header as a pair, or an option in a list of arguments; not any list of names.
            is_pair = pattern(rf"""(?:[(\[]\s*b?{_QUOTE}|['"]--?|: ?['"])[\w-]*\Z""").search(before)
            return literal(text, start) if is_pair else None
        case "told":  # "API key provided: ...", "the password is ...". A word of the sentence may follow too.
            if in_quotes:
                return literal(text, start)
            is_sure = pattern(r"(?:provided|supplied|given|entered): (?!\w+ [a-z])").search(
                name[0] + text[start : start + 30]
            )
            is_value = is_sure or pattern(r"(?!\d{1,3}\b)(?=\S{6})[^\s\d]{0,40}\d|[A-Za-z]{20}").match(
                text, start
            )
            if not is_value or any(pattern(kind).match(text, start) for kind in (_PROSE, _FIELD_CODE, _TIME)):
                return None
            return _word(text, start, rf"\.(?:\s|\Z)|{_WORD_END}")
        case "element":
            is_opening = pattern(r"<[\w:.-]*\Z").search(before)
            closed = is_opening and pattern(r"(?:<!\[CDATA\[|[^<\n]*+(?:</|\Z))").match(text, start)
            return (start, until(text, start, "</")) if closed else None
        case "space":
            if in_quotes:  # PASSWORD 'x', but not the "unexpected token '<'" of a parser.
                return literal(text, start) if pattern(r"""\S[^\s'"]{3}""").match(text, start) else None
            is_option = pattern(r"(?<!\S)--[\w-]*\Z").search(before)
            return _word(text, start) if is_option or pattern(_RANDOM).match(text, start) else None
        case "colon" if pattern(_ERROR_NAME).search(before + text[name.start() : name.start("colon")]):
            if not (in_quotes or pattern(_RANDOM).match(text, start)):
                return None
    if in_quotes:
        return literal(text, start)
    is_header = name[0].startswith(("authorization", "cookie"))
    if not (is_header and pattern(_SCHEME).match(text, start)) and _is_harmless(text, name):
        return None
    if is_header and text[start : start + 1] not in "<[{(":
        return start, until(text, start, _LINE_END)
    if name.lastgroup == "colon" and name[0].startswith(("pass", "pwd")):
        return start, until(text, start, rf"{_LINE_END}|, ")
    if pattern(r";[ ]?\w*\Z").search(before) and not text.startswith(("{", "["), start):
        return start, until(text, start, r""";(?:[\w ]{1,30}=|['")]*+(?:\s|\Z))|\n""")  # ODBC allows spaces.
    return _word(text, start, _WORD_END if before.endswith(" ") and "pass" in name[0] else _PAIR_END)


def _is_harmless(text: str, name: re.Match[str]) -> bool:
    if pattern(_ADDRESS).match(text, name.start()):
        return True
    return any(pattern(kind).match(text, name.end()) for kind in (_PROSE, _SQL_PLACEHOLDER, _FIELD_CODE))


def _word(text: str, start: int, end: str = _WORD_END) -> TextRange:
    bracketed = pattern(r"[\w.]{0,60}[(\[{<]").match(text, start)
    return start, until(text, literal(text, start)[1] if bracketed else start, end)


def _nearby(text: str, lowered: str) -> Iterator[TextRange]:
    """A random word shortly after talk of a credential, whatever the sentence. Not one called an ID."""
    position = 0
    while name := pattern(r"(?<![a-z])(?:(?:api)?key|token|secret|credentials?|password)\b").search(
        lowered, position
    ):
        position = name.end()
        word = pattern(r"[^\n/]{0,48}?(?<![\w+.-])([A-Za-z0-9][\w+/=-]{19,}+)").match(text, position)
        if not word:
            continue
        gap, position = lowered[position : word.start(1)], word.end()
        # Right after "token", even hex digits are no digest. A bare "key" is often a cache's or a table's.
        expected = name[0] != "key" and pattern(r"[\W_]{1,4}").fullmatch(gap) is not None
        before = lowered[max(0, name.start() - 12) : name.start()]
        is_id = pattern(r"(?:id|request|trace|order|commit)\W{1,4}\Z").search(gap)
        is_plain = name[0] == "key" and pattern(rf"{_PLAIN_KEY}[ _-]\Z").search(before)
        if not (is_id or is_plain) and is_random(word[1], expected=expected):
            yield word.span(1)


def _scheme_token(text: str, start: int) -> TextRange:
    if pattern(_PROSE).match(text, start):
        return start, start
    return start, until(text, start, r"""[\s'"\\,;)]""")


def _basic_token(text: str, start: int) -> TextRange:
    # Base64, unlike a word, has a digit, a sign or a capital after its first letter.
    encoded = pattern(r"(?=.[a-z]*+[A-Z0-9+/=])(?=[A-Z]*+[a-z0-9])[A-Za-z0-9+/]{6,}+=*").match(text, start)
    return encoded.span() if encoded else (start, start)


def _shape(clues: str, source: str) -> Rule:
    def find(text: str, lowered: str) -> Iterator[TextRange]:
        return (found.span() for found in pattern(rf"(?<![A-Za-z0-9])(?:{source})").finditer(text))

    return tuple(clues.split()), find


NAMED: tuple[Rule, ...] = (
    (_NAME_CLUES, _pairs),
    (("key", "token", "secret", "credential", "password"), _nearby),
    (("bearer",), after(r"bearer(?: +|%20)", _scheme_token)),
    (("basic ", "negotiate ", "ntlm "), after(r"\b(?:basic|negotiate|ntlm) +", _basic_token)),
    (("private key",), between(r"-----begin [a-z ]{0,20}private key(?: block)?-----", "-----END ")),
    # HTTP clients quote a header that they refuse, most often a key read with its newline.
    (("header value",), after(r"""header value:? (?=b?['"])""", literal)),
    (("identified by",), after(r"identified by ", literal)),
)

SHAPED: tuple[Rule, ...] = (
    _shape("eyj", r"eyJ[\w-]{8,}+(?:\.[\w-]*+){0,4}"),
    _shape("k_live_ k_test_ whsec_", r"(?:[sr]k_(?:live|test)|whsec)_[\w*]{4,}"),
    _shape("sk-", r"sk-[\w*-]{16,}"),
    _shape("ghp_ gho_ ghu_ ghs_ ghr_ github_pat_", r"(?:gh[pousr]|github_pat)_\w{16,}"),
    _shape("glpat- xox xapp- pypi-age", r"(?:glpat-|xox[a-z]-|xapp-|pypi-AgE)[\w.-]{10,}"),
    _shape("akia asia", r"A[KS]IA[A-Z0-9]{16}"),
    _shape("aiza ya29. gocspx-", r"(?:AIza|ya29\.|GOCSPX-)[\w.-]{16,}"),
    _shape("sg. hvs.", r"(?:SG|hvs)\.[\w-]{20,}+[\w.-]*"),
    _shape("npm_ hf_ shpat_ glsa_", r"(?:npm|hf|shpat|glsa)_[A-Za-z0-9]{30,}+\w*"),
    _shape("key-", r"key-[0-9a-f]{32}\b"),
    _shape("gsk_ xai- dop_v1_ dckr_pat_ lin_api_", r"(?:gsk_|xai-|dop_v1_|dckr_pat_|lin_api_)[\w-]{24,}"),
    # A Salesforce session, and password hashes.
    _shape("!", r"00D\w{12,15}![\w.]{16,}"),
    _shape("$", r"(?:\$(?:2[aby]|argon2\w{1,2}|scrypt)|pbkdf2_sha\d{1,3})\$[\w$./+=,]{16,}"),
)
