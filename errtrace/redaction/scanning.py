"""What the rules share. A rule only points at stretches of text; `masked` replaces them all at once.

Every rule must be linear: it resumes after what it has read, and looks back a bounded way. Where a
value's end cannot be found, the value runs to the end of the text.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from urllib import parse

MASK = "[redacted]"
#: Characters held by the set of texts known to be clean, counting 64 of overhead for each.
_REMEMBERED = 256_000

#: The start and end of a part of a text.
TextRange = tuple[int, int]
#: Takes a text and the same text in lower case, in which every position is the same.
Finder = Callable[[str, str], Iterable[TextRange]]
#: The finder runs only when one of the lower-case clues is in the text.
Rule = tuple[tuple[str, ...], Finder]

_STRING = r"""'(?:[^'\\]|\\.|'')*+'?|"(?:[^"\\]|\\.)*+"?"""


class CleanTexts(set[str]):
    """Failures repeat, and a text is checked again on its way out. No secret is ever held here."""

    size = 0

    def remember(self, text: str) -> None:
        self.size += len(text) + 64
        if self.size > _REMEMBERED:
            self.clear()
            self.size = len(text)
        self.add(text)


@cache
def pattern(source: str) -> re.Pattern[str]:
    """Compiled on first use, as a process needs few of them and every process imports them all."""
    return re.compile(source, re.DOTALL)


def lower(text: str) -> str:
    # str.lower() can change the length of text outside ASCII.
    return text.lower() if text.isascii() else text.encode("ascii", "replace").lower().decode()


def masked(text: str, stretches: Iterable[TextRange], mask: str = MASK) -> str:
    parts: list[str] = []
    done = 0
    for start, end in sorted(stretches):
        if end > start and end > done:
            if start > done or not parts:
                parts += text[done:start], mask
            done = end
    return "".join(parts) + text[done:] if parts else text


def until(text: str, start: int, end: str) -> int:
    """Where the pattern `end` is next found, else the end of the text."""
    found = pattern(end).search(text, start)
    return found.start() if found else len(text)


def after(opening: str, extent: Callable[[str, int], TextRange]) -> Finder:
    """A finder of what follows `opening`, a pattern in lower case."""

    def find(text: str, lowered: str) -> Iterator[TextRange]:
        position = 0
        while found := pattern(opening).search(lowered, position):
            start, end = extent(text, found.end())
            yield start, end
            position = max(end, found.end())

    return find


def between(opening: str, closing: str) -> Finder:
    """A finder of a value that is printed as it is, so that only the words after it show its end."""

    def extent(text: str, start: int) -> TextRange:
        # A message is redacted again inside its stack trace, where other text follows it.
        if pattern(r"""\[redacted\][\\'")\]\n]""").match(text, start):
            return start, start + len(MASK)
        return start, until(text, start, closing)

    return after(opening, extent)


def literal(text: str, start: int) -> TextRange:
    """A Python or JSON value. The quotes of a string are left outside."""
    if opening := pattern(r"""[bur]?(\\*+)(['"])""").match(text, start):
        escapes, quote = opening.groups()
        if escapes:  # A string inside a string: it ends at a quote that is escaped just as much.
            return opening.end(), until(text, opening.end(), rf"(?<!\\)\\{{{min(len(escapes), 15)}}}{quote}")
        inside = pattern(rf"(?:[^{quote}\\]|\\.?|{quote}{quote}(?=\w))*+").match(text, opening.end())
        return inside.span() if inside else (start, len(text))
    if opening := pattern(r"[\w.]*+[(\[{<]").match(text, start):
        depth = 0
        for token in pattern(_STRING + r"|[(\[{<>}\])]").finditer(text, opening.end() - 1):
            depth += (token[0] in "([{<") - (token[0] in ">}])")
            if depth == 0:
                return start, token.end()
        return start, len(text)
    return start, until(text, start, r"[\s,)\]}]")


def without(text: str, secrets: Iterable[str]) -> str:
    """`text` less values that are known to be secret. A very short one would match by chance."""
    for secret in secrets:
        if len(secret) >= 4 and secret not in MASK:
            for spelling in (secret, parse.quote(secret, errors="replace"), parse.unquote(secret)):
                if len(spelling) >= 8:
                    text = text.replace(spelling, MASK)
                elif spelling in text:
                    text = MASK.join(_apart_from_words(text, spelling))
    return text


def _apart_from_words(text: str, word: str) -> Iterator[str]:
    """Like `text.split(word)`, but not where `word` is part of a longer one."""
    done = position = 0
    while (start := text.find(word, position)) >= 0:
        position = start + len(word)
        if not (text[start - 1 : start].isalnum() or text[position : position + 1].isalnum()):
            yield text[done:start]
            done = position
    yield text[done:]
