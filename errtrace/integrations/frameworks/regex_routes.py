r"""A route's regular expression as a template: `^orders/(?P<id>\d+)/$` reads `orders/<id>/`."""

import re
from functools import lru_cache

from errtrace.redaction.paths import names_a_secret

#: An escape, a character class, the opening of a group, a quantifier, or any other one character.
_TOKEN = re.compile(
    r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\((?:\?P<\w+>|\?<?[=!]|\?[a-zA-Z-]*:|\?[a-zA-Z]+(?=\)))?"
    r"|(?:[*+?]|\{\d*,?\d*\})[?+]?|.",
    re.DOTALL,
)
_ANCHORS = ("^", "$", r"\A", r"\Z", r"\b")
_PLAIN = re.compile(r"(?:[\w./~@-]|<(?:\w+:)?\w+>|\([\w.-]+(?:\|[\w.-]+)+\))*")


@lru_cache(maxsize=4096)
def readable(written: str, parts: tuple[tuple[str, bool], ...]) -> str:
    """`parts` make up the route as it is `written`, and each says whether it is a regular expression.

    An optional part is shown in square brackets, and what varies but has no name as `<var>`.
    """
    pieces = (_sequence(_TOKEN.findall(text)[::-1]) if is_regex else text for text, is_regex in parts)
    template = "/" + "".join(pieces).lstrip("/")
    # Redaction finds a secret in the path by its place in the route, so that must not be blurred.
    named = re.findall(r"\?P<(\w+>)", written)
    exact = (
        _PLAIN.fullmatch(template) and all(name in template for name in named) and names_a_secret(template)
    )
    return written if names_a_secret(written) and not exact else template


def _sequence(tokens: list[str]) -> str:
    """Takes tokens from the end of the list, up to the parenthesis that closes the present group."""
    parts: list[str] = []
    while tokens and (token := tokens.pop()) != ")":
        part = _group(token, tokens) if token[0] == "(" else _single(token)
        if tokens and tokens[-1][0] in "*+?{" and tokens[-1] != "{":
            optional = tokens.pop()[0] == "?"
            if token == "." and not optional:
                part = "<path:var>"
            elif optional and part:
                part = "" if part == "/" else f"[{part}]"
            elif token[0] != "(":
                part = "<var>"
        if part != "<var>" or parts[-1:] != [part]:
            parts.append(part)
    return "".join(parts)


def _single(token: str) -> str:
    if token in _ANCHORS:
        return ""
    if len(token) > 1 and (token[0] == "[" or token[1].isalnum()):
        return "<var>"
    return token[-1]


def _group(opening: str, tokens: list[str]) -> str:
    before = tokens.copy()
    inside = _sequence(tokens)
    if opening.startswith("(?P<"):
        source = before[len(tokens) :]
        spans = "<path:" in inside or any("/" in each and not each.startswith("[^") for each in source)
        return f"<{'path:' * spans}{opening[4:-1]}>"
    if opening != "(" and not opening.endswith(":"):
        return ""  # a look-around, or flags
    return f"({inside})" if "|" in inside else inside
