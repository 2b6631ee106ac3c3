"""Credentials, query values and fragments of URLs, and the personal half of e-mail addresses."""

from collections.abc import Iterator

from errtrace.redaction.scanning import MASK, Rule, TextRange, after, pattern, until

#: A quote ends a URL only where it closes something: a password or a value may hold one.
_URL_END = r"""\s|\\?['">](?:[\s,:;)\]}>]|\.?\Z|\.\s)"""
#: Not the marks of a route that is a regular expression: "(?:", "(?P<", "(?!", and "?" before a group or "$".
_QUERY_START = r"""\?(?=[^\s'",)?])(?!(?<=\(\?)(?:[:!]|P<)|\(\?(?::|P<)|\$\Z)"""
_HOST_AND_PORT = r"(?:\[[^\]]*+\]|[^:]*+)(?::(?:\d*+(?:[^\w].*)?|port|\{\w*\}|%[sd]))?"
_LOOK = 256
#: Not the "@" of image@sha256:..., package@1.2.3, action@v4.1 or logo@2x.png.
_AT_HOST = (
    r"(?:@|%40|%2540|\\u0040|&#64;)(?!sha\d|v\d++\.\d|\dx\.(?:png|jpe?g|gif|webp|svg|avif))"
    r"(?:[^\W\d_][\w-]*+(?:[.:(]|%2[eE])[\w\[]|\d++\.\d++\.\d++\.\d|\d[\w-]*+(?:\.|%2[eE])[^\W\d_]{2})"
)


def query_values(query: str, offset: int = 0) -> Iterator[TextRange]:
    """The values and the fragment in what follows a URL's "?". A part with no name is all value."""
    query, _, fragment = query.partition("#")
    for part in query.split("&"):
        name = pattern(r"[\w.$%\[\]-]{1,64}=(?!=)").match(part)
        # Base64 ends in "=", and so looks like a long name with no value.
        is_name = name and (name.end() < len(part) or len(part) < 20)
        yield offset + (name.end() if name and is_name else 0), offset + len(part)
        offset += len(part) + 1
    yield offset, offset + len(fragment)


def url_secrets(url: str) -> Iterator[TextRange]:
    """For text that is one URL: its query runs to the end, though its spaces may have been decoded."""
    position = 0
    if scheme := pattern(r"[\w+]+://").match(url):
        position = _user_end(url, scheme.end(), len(url), is_web=True)
        yield scheme.end(), position
    start = until(url, position, "[?#]")
    start += url.startswith("?", start)
    yield from query_values(url[start:], start)


def _absolute(text: str, lowered: str) -> Iterator[TextRange]:
    position = 0
    while (start := text.find("://", position) + 3) > 2:
        # Stopping at the next URL keeps a list of them, such as brokers, readable.
        position = until(text, start, rf"{_URL_END}|[,;][a-z+]{{2,20}}://")
        is_web = lowered.endswith(("http", "https", "ws", "wss"), 0, start - 3)
        user_end = _user_end(text, start, position, is_web)
        yield start, user_end
        position = max(position, user_end)
        if (fragment := text.find("#", user_end, position)) >= 0:
            yield fragment + 1, position
        if (inner := text.find("://", user_end, min(position, user_end + _LOOK))) >= 0:
            yield inner + 3, text.rfind("@", inner, position)


def _user_end(text: str, start: int, end: int, is_web: bool) -> int:
    """Where a URL's user and password end. People leave "/", "#", "@" and spaces in them unescaped."""
    url = text[start:end]
    authority = url[: until(url, 0, "[/?#]")]
    user, at, _ = authority.rpartition("@")
    if at:
        return start + (url.rindex("@") if ":" in user else len(user))
    if pattern(_HOST_AND_PORT).fullmatch(authority) and (is_web or ":" not in authority or "@" not in url):
        return start
    if "@" in url:
        return start + url.rindex("@")
    further = pattern(rf"[^\n@]{{0,{_LOOK}}}@").match(text, end)
    return further.end() - 1 if further else start + len(authority)


def _queries(text: str, lowered: str) -> Iterator[TextRange]:
    position = 0
    while found := pattern(_QUERY_START).search(text, position):
        start = position = found.end()
        before = text[max(0, start - _LOOK) : start].rpartition(" ")[2]
        if "/" not in before and not pattern(r"[\w.$%\[\]-]{1,64}=").match(text, start):
            continue
        # In quotes, a URL can hold spaces.
        quote = pattern(r"""(['"])(?:\w+:)?/[^'"]*\Z""").search(before)
        position = until(text, start, rf"\\?{quote[1]}(?![\w&=%])|\n" if quote else _URL_END)
        yield from query_values(text[start:position], start)


def _before_at(text: str, lowered: str) -> Iterator[TextRange]:
    """ann@example.com, and user:password@host with no scheme."""
    previous = 0
    for found in pattern(_AT_HOST).finditer(text):
        end = found.start()
        backwards = text[max(previous, end - _LOOK) : end][::-1]
        if not text.endswith(MASK, 0, end):
            yield end - until(backwards, 0, r"""[\s'"(\[<=,/]"""), end
        previous = end


def _rest_of_url(text: str, start: int) -> TextRange:
    return start, until(text, start, rf"\?|{_URL_END}")


RULES: tuple[Rule, ...] = (
    (("://",), _absolute),
    (("?",), _queries),
    (("@", "%40", "%2540", "\\u0040", "&#64;"), _before_at),
    # Webhooks and bots whose path is their password.
    (
        ("hooks",),
        after(r"hooks\.slack\.com/(?:services|workflows|triggers)/|/api/webhooks/\d{16,20}/", _rest_of_url),
    ),
    (("/services/t",), after(r"/services/(?=t[a-z0-9]{8,12}/b[a-z0-9]{8,12}/)", _rest_of_url)),
    (
        ("/bot",),
        after(r"/bot\d{6,12}(?::|%3a)", lambda text, start: (start, until(text, start, r"""[\s/'"]"""))),
    ),
)
