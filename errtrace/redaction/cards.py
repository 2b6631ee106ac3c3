"""Payment card numbers, told from order numbers and timestamps by issuer, length and check digit."""

from collections.abc import Iterator

from errtrace.redaction.scanning import TextRange, pattern

_GAP = r"(?:[ .+-]|%20)"
CLUE = rf"[2-6]\d{{3}}{_GAP}?\d{{4}}"
#: Not the middle of a word, a UUID or a decimal fraction.
_NUMBER = (
    r"[2-6](?<![A-Za-z\d].)(?<!\d\..)(?<![0-9a-f]{4}-[0-9a-f]{4}-.)\d{3}"
    rf"(?:\d{{9,15}}|(?P<gap>{_GAP})(?:\d{{6}}(?P=gap)\d{{4,5}}|\d{{4}}(?P=gap)\d{{4}}(?P=gap)\d{{3,4}}))"
    r"(?![A-Za-z\d])"
)
#: Visa, Mastercard, Mir, Discover, UnionPay, JCB and Maestro; American Express; Diners Club.
_ISSUED = r"(?:4\d|5[0-8]|2[2-7]|6\d|35)\d{14}|3[47]\d{13}|3[0689]\d{12}|(?:4\d|62)\d{17}"
_LABEL = r"(?:card|\bpan\b|\bcc|visa|amex)(?:[ _-]?(?:number|num|no|is|was))?[\W_]{0,8}\Z"


def _passes_luhn(digits: str) -> bool:
    doubled = sum(sum(divmod(2 * int(digit), 10)) for digit in digits[-2::-2])
    return (doubled + sum(map(int, digits[::-2]))) % 10 == 0


def is_card_number(digits: str) -> bool:
    return pattern(_ISSUED).fullmatch(digits) is not None and _passes_luhn(digits)


def card_numbers(text: str, lowered: str) -> Iterator[TextRange]:
    position = 0
    while found := pattern(_NUMBER).search(lowered, position):
        start, position = found.span()
        digits = found[0].replace(found["gap"] or " ", "")
        longer = pattern(rf"{_GAP}(\d{{3}})(?!\w)").match(lowered, position) if found["gap"] else None
        if longer and _passes_luhn(digits + longer[1]):
            yield start, longer.end()
        # A mistyped number, or a rare length, is known by the word before it.
        elif is_card_number(digits) or pattern(_LABEL).search(lowered, max(0, start - 30), start):
            yield start, position
        else:
            position = start + 4  # The first group may be another number, such as a year.
