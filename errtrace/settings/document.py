"""A TOML file as people save it, and the line on which each of its keys stands."""

import codecs
import re
from bisect import bisect_left
from pathlib import Path
from typing import Any

from errtrace.settings.errors import SettingsError
from errtrace.settings.place import Keys, Place

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = "[\udc80-\udcff]"
_SAVE_AS_UTF8 = "Save the file as UTF-8."
#: What a line that TOML rejects may hold, and the cure. The line itself may hold the secret key.
_CURES = (
    (_UNDECODED, _SAVE_AS_UTF8),
    ("[\u2018\u2019\u201c\u201d\u201e]", "Replace the curly quotes with straight ones."),
    ("[\u00a0\u2000-\u200f\u202f\u2060\u3000\ufeff]", "Remove the invisible character or no-break space."),
    (r'=\s*"[^"]*\\', "Put text with backslashes in 'single quotes'."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*\d+,\d", "Write a decimal with a point."),
    (r"""^\s*\[[^"']*/""", 'Put the route in quotes: [routes."POST /orders"].'),
    (r"^\s*[\w-]+\s*:", "Write name = value, not name: value."),
    (r"^\s*```", "Remove the lines of backticks."),
    (r"^\s*(;|//)", "Begin a comment with #."),
    (r"""=\s*\[?\s*(?!true\b|false\b)[\d.]*\s*[A-Za-z/*%]""", 'Put text in quotes, as in "2s".'),
)


class Document:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            text = _decode(path.read_bytes())
        except OSError as error:
            raise SettingsError(f"{path}: cannot be read: {error.strerror}.") from None
        except UnicodeError as error:
            raise SettingsError(f"{path}: cannot be read: {error}. {_SAVE_AS_UTF8}") from None
        self._lines = re.split(r"\r*\n|\r", text.lstrip("\ufeff").rstrip("\x1a\0"))

    def mentions(self, pattern: str) -> bool:
        return any(re.search(pattern, line) for line in self._lines if "errtrace" in line)

    def parse(self) -> dict[str, Any]:
        try:
            return self._parse(len(self._lines))
        except (ValueError, RecursionError) as error:
            found = re.fullmatch(r"(?s)(.*) \(at (?:line (\d+), column \d+|end of document)\)", str(error))
            # With no line, something was left open: it starts where the file last made sense.
            number = int(found[2]) if found and found[2] else self._last_sound_line() + 1
            line = self._lines[number - 1]
            cure = next((f" {cure}" for pattern, cure in _CURES if re.search(pattern, line)), "")
            cause = found[1] if found else error
            raise SettingsError(f"{self.path}:{number}: this is not valid TOML: {cause}.{cure}") from None

    def check_encoding(self, value: object, place: Place) -> None:
        """A legacy code page does no harm in a comment. In a value, it could only be guessed."""
        if isinstance(value, dict):
            for key, inner in value.items():
                self.check_encoding(key, place.at(key))
                self.check_encoding(inner, place.at(key))
        elif isinstance(value, list):
            for inner in value:
                self.check_encoding(inner, place)
        elif isinstance(value, str) and re.search(_UNDECODED, value):
            raise place.error(f"{place.name} holds a character in an unknown encoding. {_SAVE_AS_UTF8}")

    def locate(self, keys: Keys) -> str:
        """ "FILE:LINE". tomllib keeps no positions, so this finds the shortest head that has the key."""
        return f"{self.path}:{bisect_left(range(len(self._lines)), True, key=lambda n: self._has(keys, n))}"

    def _has(self, keys: Keys, count: int) -> bool:
        found: Any = self._try(count)
        while found is None:  # The cut is inside a value of several lines: take the rest of it.
            count += 1
            found = self._try(count)
        for key in keys:
            if not isinstance(found, dict) or key not in found:
                return False
            found = found[key]
        return True

    def _last_sound_line(self) -> int:
        return next(count for count in reversed(range(len(self._lines))) if self._try(count) is not None)

    def _try(self, count: int) -> dict[str, Any] | None:
        try:
            return self._parse(count)
        except (ValueError, RecursionError):
            return None

    def _parse(self, count: int) -> dict[str, Any]:
        import tomllib

        return tomllib.loads("\n".join(self._lines[:count]))


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # TOML begins with an ASCII character, so a zero byte there is UTF-16 without its mark.
    if 0 in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    return data.decode("utf-8", "surrogateescape")
