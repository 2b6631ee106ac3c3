"""Free text with its secrets and submitted values taken out."""

import re
from collections.abc import Iterator, Sequence

from errtrace.redaction import addresses, cards, commands, credentials, segments, submitted
from errtrace.redaction.scanning import MASK, CleanTexts, Finder, Rule, TextRange, lower, masked, pattern

_CUT = "..."
#: How much more than the limit is read, so that a long value does not crowd out what follows it.
_MARGIN = 4096
#: Taking one secret out can lay bare the shape of another, but not for ever.
_PASSES = 4
#: What varies among a service's paths and peers, and is no secret: a number, a UUID, an IP address.
_IDS = re.compile(rf"(?<=/)(?:{segments.UUID}|\d{{1,12}})(?![^/])|\A\d{{1,3}}(?:\.\d{{1,3}}){{3}}\Z")


def _by_clue(*rules: Rule) -> tuple[tuple[str, Finder], ...]:
    return tuple((clue, finder) for clues, finder in rules for clue in clues)


_WORD_RULES = _by_clue(*addresses.RULES, *segments.RULES, *credentials.SHAPED, *credentials.NAMED)
_SENTENCE_RULES = _WORD_RULES + _by_clue(*submitted.RULES, *commands.RULES)


_clean = CleanTexts()
_own_patterns: tuple[re.Pattern[str], ...] = ()


def use_patterns(patterns: Sequence[re.Pattern[str]]) -> None:
    """From now on, also redact every match of these, in place of any that were given before."""
    global _own_patterns, _clean
    if tuple(patterns) != _own_patterns:
        _own_patterns, _clean = tuple(patterns), CleanTexts()


def _own_matches(text: str, lowered: str) -> Iterator[TextRange]:
    """A match inside a mask is none: a pattern for any eight letters would never be done."""
    for own in _own_patterns:
        for found in own.finditer(text):
            start, end = found.span()
            if text.find(MASK, max(0, end - len(MASK)), start + len(MASK)) < 0:
                yield start, end


def redact(text: str, limit: int = 2048) -> str:
    """At most `limit` characters of `text`, with no secret. Redacting the result changes nothing."""
    if len(text) <= limit:
        if text in _clean:
            return text
        if " " not in text and not _own_patterns:
            # Each order has its own path, but one look serves them all.
            form = _IDS.sub("0", text)
            if form in _clean or (form != text and redact(form, limit) == form):
                return text
    is_cut = len(text) > limit + _MARGIN
    result = _settled(_head(text, limit + _MARGIN) if is_cut else text)
    if is_cut or len(result) > limit:
        result = _shortened(result, limit)
    _clean.remember(result)
    return result


def _scrubbed(text: str) -> str:
    lowered = lower(text)
    rules = _SENTENCE_RULES if " " in text else _WORD_RULES
    finders = {finder for clue, finder in rules if clue in lowered}
    if pattern(cards.CLUE).search(lowered):
        finders.add(cards.card_numbers)
    if _own_patterns:
        finders.add(_own_matches)
    return masked(text, [stretch for find in finders for stretch in find(text, lowered)]) if finders else text


def _settled(text: str) -> str:
    for _ in range(_PASSES):
        before, text = text, _scrubbed(text)
        if text == before or text in _clean:
            return text
    return MASK


def _head(text: str, length: int) -> str:
    """The start of a huge text, less whatever only the unread rest could show to be a secret."""
    head = text[:length]
    # 'xxx...' is not a valid Colour
    line = head.rfind("\n") + 1
    opening = pattern(r"""(?:[\w.]+: )?b?(['"])(?:(?!\1)[^\\]|\\.?)*+\Z""").match(head, line)
    if opening:
        return head[: opening.end(1)] + MASK
    # The last word may be a password whose "@" comes later, or a key too short yet to be known.
    word = len(head) - len(head.rsplit(None, 1)[-1]) if not head[-1].isspace() else len(head)
    scheme = head.rfind("://", word)
    if scheme >= 0 and not pattern(r"[\w.-]+(?::\d+)?[/?]").match(head, scheme + 3):
        return head[: scheme + 3]
    return head[: max(word, len(head) - 256)]


def _shortened(text: str, limit: int) -> str:
    """Cut redacted text where the rules will not take the stump, as in "token=[reda", for a secret."""
    length = min(len(text), limit - len(_CUT))
    step = 4
    while length > 0:
        result = text[:length] + _CUT
        if _scrubbed(result) == result:
            return result
        length -= step
        step *= 2
    return _CUT[: max(limit, 0)]
