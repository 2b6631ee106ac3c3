"""Reading the user's own redaction patterns. A misread one would let a secret through."""

import re
import warnings

from errtrace.settings.errors import Unusable


def read_patterns(value: object) -> tuple[re.Pattern[str], ...]:
    items = _split(value) if isinstance(value, str) else value
    if not isinstance(items, list | tuple | set | frozenset):
        items = [items]
    return tuple(_compiled(item, number) for number, item in enumerate(items, 1))


def _split(text: str) -> list[str]:
    """At line ends, and at commas that are neither escaped nor inside brackets of any kind."""
    items, depth = [""], 0
    for token in re.findall(r"(?s)\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|.", text):
        depth += (token in ("(", "{")) - (token in (")", "}"))
        if token in (",", "\n") and depth <= 0:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items if item.strip()]


def _compiled(item: object, number: int) -> re.Pattern[str]:
    # A pattern may spell out the secret, so it is named by its number.
    def refuse(why: str) -> Unusable:
        return Unusable(f"regular expressions such as ['ACME-[0-9]{{8}}']. Number {number} {why}.")

    text = item.pattern if isinstance(item, re.Pattern) else item
    if not isinstance(text, str):
        raise refuse("is not text")
    if "\b" in text:
        raise refuse("holds a backspace: put one with backslashes in 'single quotes'")
    try:
        with warnings.catch_warnings(action="ignore"):
            pattern = item if isinstance(item, re.Pattern) else re.compile(text)
    except (re.error, OverflowError, RecursionError) as error:
        raise refuse(f"is not one: {error}") from None
    if pattern.fullmatch(""):
        raise refuse("matches empty text")
    return pattern
