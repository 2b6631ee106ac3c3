"""Finding the ID in whatever somebody pasted: an error body, a header, a log line or a link."""

import re
from collections.abc import Iterator
from itertools import filterfalse
from urllib.parse import unquote

_CHARACTER = r"[A-Za-z0-9._:=+/@|-]"
ID = re.compile(f"{_CHARACTER}{{1,128}}")
_QUOTES = "\"'`\\\u2018\u2019\u201c\u201d\u201e\u00ab\u00bb"
_WRAPPING = _QUOTES + "<>()[]{},;*#!?\u2026 "
# What chat programs, mail clients and coloured logs add without showing it.
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\u00ad\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff]")
_ESCAPED_QUOTE = re.compile("&(?:quot|apos|#0?3[49]|#x2[27]);")
_DASHES = re.compile("[\u2010-\u2015\u2212]")
#: A UUID or a trace ID, with none of it missing.
_WHOLE = re.compile("[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-f]{32}", re.IGNORECASE)
_BRACKETED = re.compile(rf"[\[(<] ?({_CHARACTER}{{1,128}}) ?[\])>]")
#: What else a log line holds: a level, a date or time, an IP address, a process ID or a path.
_NOT_AN_ID = re.compile(
    r"trace|debug|info|notice|warn(ing)?|error|critical|fatal|-|\d{1,7}|/.*|http/[\d.]+"
    r"|(\d{4}[-/]\d\d[-/]\d\d|\d\d/[a-z]{3}/\d{4}|\d\d:\d\d|\d+\.\d+\.\d+\.\d+)([t:. ][\d:.+z-]*)?",
    re.IGNORECASE,
)


def _labelled(label: str) -> re.Pattern[str]:
    gap = f"[ {re.escape(_QUOTES)}*]{{0,8}}"
    separator = rf"{gap}(?:[:=,]| is\b| was\b|(?= )){gap}"
    # How programs print a header: in a HAR file, as a list of values, or as bytes.
    opening = rf"(?:value{gap}:{gap})?(?:\[{gap})?(?:b'(?={_CHARACTER}))?"
    return re.compile(f"{label}{separator}{opening}({_CHARACTER}{{1,128}})(?!{_CHARACTER})", re.IGNORECASE)


# The likeliest first. A log line also holds a dependency's request ID, which is not ours.
_FORMS = (
    _labelled(r"(?<!dependency[._])(?<!amzn-)(?<!amz-)request[-_ ]?id"),
    # The `instance` of a problem body.
    re.compile(f"urn:request:({_CHARACTER}{{1,128}})(?!{_CHARACTER})", re.IGNORECASE),
    _labelled(r"trace[-_ ]?id"),
    re.compile(r"\b[0-9a-f]{2}-([0-9a-f]{32})-[0-9a-f]{16}-[0-9a-f]{2}\b", re.IGNORECASE),
    re.compile(rf"(?:\b(?:0x)?|_)({_WHOLE.pattern})\b", re.IGNORECASE),
    _labelled(r"^(?:id|ref|reference)"),
)
_LINK = re.compile(r"https?://[^ /]{1,255}(?:(?:/api)?/requests/|/search\?q=)([^ ?#&]+)")

#: Each one may cost a search on a remote server.
_MOST_CANDIDATES = 8
MOST_CHARACTERS = 65536
_SHORTEST_PREFIX = 8


def candidates(pasted: str) -> list[str]:
    """The IDs that the text may stand for, likeliest first; none when it holds no ID."""
    return list(dict.fromkeys(form for forms in _spelled(pasted) for form in forms))[:_MOST_CANDIDATES]


def prefixes(pasted: str) -> Iterator[list[str]]:
    """What in the text may be the start of an ID, likeliest first, each in all its spellings."""
    for forms in _spelled(pasted)[:2]:
        if any(map(_WHOLE.fullmatch, forms)):
            return
        if long_enough := [form for form in forms if len(form) >= _SHORTEST_PREFIX]:
            yield long_enough


def _spelled(pasted: str) -> list[list[str]]:
    text = _DASHES.sub("-", _INVISIBLE.sub("", _ESCAPED_QUOTE.sub('"', pasted[:MOST_CHARACTERS])))
    readings = dict.fromkeys(filter(ID.fullmatch, _readings(" ".join(text.split()))))
    return [list(dict.fromkeys(filter(None, _spellings(reading)))) for reading in readings]


def _spellings(reading: str) -> Iterator[str]:
    yield reading
    # An ID may end in a full stop, but more often that is the end of somebody's sentence.
    yield (reading := reading.rstrip(".:"))
    # AWS X-Ray writes a trace ID as 1-5759e988-bd862e3fe1be46a994272793.
    if found := re.fullmatch(r"(?:0x|(?:root=)?1-)?([0-9a-f]{8}[0-9a-f-]{0,28})", reading, re.IGNORECASE):
        yield (digits := found[1].replace("-", ""))
        yield "-".join(filter(None, (digits[:8], digits[8:12], digits[12:16], digits[16:20], digits[20:])))


def _readings(text: str) -> Iterator[str]:
    bare = text.strip(_WRAPPING)
    for link in _LINK.findall(bare):
        yield unquote(link)
    yield bare
    matches = [match for form in _FORMS for match in form.findall(text)]
    yield from matches
    # A logger's or a thread's name is in brackets too, and seldom has as many digits.
    bracketed = filterfalse(_NOT_AN_ID.fullmatch, _BRACKETED.findall(text))
    yield from sorted(bracketed, key=lambda word: -sum(map(str.isdigit, word)))
    if not matches:
        yield bare.rstrip(".").strip(_WRAPPING)
    # A line break or a stray space in the middle of a generated ID.
    joined = bare.replace(" ", "")
    if re.fullmatch(r"[0-9A-Fa-f-]{16,}", joined):
        yield joined
    elif not matches and " " in bare:
        words = filterfalse(_NOT_AN_ID.fullmatch, re.findall(f"{_CHARACTER}+", bare))
        yield from (word for word in words if re.search(r"\d", word) and word[7:])
