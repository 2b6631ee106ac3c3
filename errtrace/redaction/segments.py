"""Tokens among the segments of a URL's path, told from IDs, slugs and file names by their look alone."""

from collections.abc import Iterator

from errtrace.redaction.scanning import Rule, TextRange, pattern

#: Words of a path in which a secret is to be expected, in lower case.
SECRET_PLACE = (
    r"hook|token|secret|passw|(?<![a-z])(?:reset|verif|confirm|activat|invit|magic|unsubscribe|recover"
    r"|(?:api-?)?keys?\b|o?auth\b|log-?in|sign-?in|sessions?\b|share\b|callback)"
)
#: A segment that says that a digest or an ID follows.
_BEFORE_ID = r"(?:commit|trace|blob|tree|sha|digest|revision|order|request|event|deliver|user|job)[\w-]{0,4}"
UUID = r"[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}"
#: An object ID, a trace ID or a digest, whole or abbreviated.
_HEX = r"(?<![A-Za-z0-9])(?:[0-9a-fA-F]{64}|[0-9a-fA-F]{7,40})(?![A-Za-z0-9])"
#: A ULID, or an ID that says what it is of, as "cus_..." does.
_ID = r"0[0-9A-Za-z]{25}(?<![a-z]{26})|(?!tok|key|sec|sk_|pat_)[a-z]{2,10}_[A-Za-z0-9]{10,29}"
_PIECE = r"[A-Z]?[a-z]++|[A-Z]+(?![a-z])|\d++"
_WORD = r"(?i)(?=.*[aeiouy])(?!.*(?:[^aeiouy]{5}|q[^ul]|[jvx][^aeiouyptmcs]|[^aeiounrlbdt][jqxz]))[a-z]{3,}"
#: Sixteen letters and digits in a row, with a letter after a digit, or capitals strewn as no name has them.
_UNBROKEN = r"(?<![A-Za-z0-9])(?=[A-Za-z]*+\d++[A-Za-z]|(?:[a-z]*+[A-Z]++){6})[A-Za-z0-9]{16}"
_SHORTEST = 16
_LONGEST = 256
_PATH = r"""(?:://[^\s/?#'"]*+|(?<![\w./:~\]-])(?<!File "))(/[^\s?#'"<>\\]*+)"""
_FILE_SYSTEM = ("/tmp/", "/var/", "/usr/", "/opt/", "/home/", "/nix/", "/srv/", "/private/", "/Users/")


def _noise(text: str) -> int:
    """How many of the letters and digits make neither a word nor a number, less half of those that do."""
    noise = sense = 0
    for part in pattern(r"[A-Za-z0-9]+").findall(text):
        pieces = pattern(_PIECE).findall(part)
        if len(part) <= (19 if len(pieces) == 1 else 8 if len(pieces) == 2 else 0):  # "sqlalchemy", "py311"
            continue
        for piece in pieces:
            if len(piece) >= 4 if piece.isdigit() else len(piece) <= 20 and pattern(_WORD).fullmatch(piece):
                sense += len(piece) if len(piece) > 3 else 0
            else:
                noise += len(piece)
    return noise - sense // 2


def is_random(text: str, *, expected: bool = False) -> bool:
    """Whether this looks like a generated token. Where one is `expected`, so does a digest or an ID."""
    if len(text) < _SHORTEST:
        return False
    rest = pattern(UUID).sub("-", text[:_LONGEST])
    if expected:
        return _noise(rest) >= 5 or pattern(_UNBROKEN).search(rest) is not None
    if len(text) < 20 or pattern(_ID).fullmatch(text) or (len(text) <= 26 and text.isupper()):
        return False
    return _noise(pattern(_HEX).sub("-", rest)) >= 10


def random_segments(path: str, offset: int = 0) -> Iterator[TextRange]:
    place = pattern(SECRET_PLACE).search(path.lower())
    previous = ""
    for found in pattern(r"[^/]+").finditer(path):
        # What follows a comma or a bracket belongs to the sentence, or is a parameter.
        for word in pattern(r"(?<![\w%+=.~-])[\w%+=.~-]{16,}").finditer(found[0]):
            start, token = found.start() + word.start(), word[0].rstrip(".")
            expected = bool(place and place.end() < start and not pattern(_BEFORE_ID).fullmatch(previous))
            is_text = pattern(r"%(?:20|[c-fC-F])").search(token) or not token.isascii()
            if not is_text and is_random(token, expected=expected):
                yield offset + start, offset + start + len(token)
        previous = found[0]


def _paths(text: str, lowered: str) -> Iterator[TextRange]:
    for found in pattern(_PATH).finditer(text):
        if len(path := found[1]) > _SHORTEST and not found[0].startswith(_FILE_SYSTEM):
            yield from random_segments(path, found.start(1))


RULES: tuple[Rule, ...] = ((("/",), _paths),)
