"""The request ID: kept when it is safe to repeat, made otherwise."""

import os
import re

from errtrace.runtime.process import at_fork, notice_fork

HEADER = "x-request-id"

_ACCEPTABLE = re.compile(r"[A-Za-z0-9._:=+/@|-]{1,128}")
_VARIANT = dict(zip("0123456789abcdef", "89ab" * 4, strict=True))
_BATCH = 64

#: Made ahead, as one read of the system's randomness costs more than laying out many IDs.
_spare: list[str] = []
at_fork(_spare.clear)


def acceptable(value: object) -> bool:
    return isinstance(value, str) and _ACCEPTABLE.fullmatch(value) is not None


def keep_or_make(incoming: str | None) -> str:
    if incoming is not None and acceptable(incoming):
        return incoming
    notice_fork()
    try:
        return _spare.pop()
    except IndexError:
        made, *others = map(_uuid4, os.urandom(16 * _BATCH).hex(" ", 16).split())
        _spare.extend(others)
        return made


def _uuid4(digits: str) -> str:
    """The layout that other request ID middleware accepts downstream."""
    return f"{digits[:8]}-{digits[8:12]}-4{digits[13:16]}-{_VARIANT[digits[16]]}{digits[17:20]}-{digits[20:]}"
