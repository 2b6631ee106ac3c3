"""Keeps a driver's warnings pointing at the application's line, and not at errtrace's wrapper.

sqlite3 warns from C, of its default adapters among other things, and Python charges such a warning to
the nearest frame. So the driver is called from a frame with the caller's file, line and module.
"""

import sys
from types import CodeType, FunctionType
from typing import Any

from errtrace.runtime.patches import Function

_MAX_PLACES = 2048
# A lambda, as all of it must be on its first line.
_TEMPLATE = (lambda function, args, options: function(*args, **options)).__code__
#: By the id() of the caller's code, which the value keeps from being used again, and the place in it.
_places: dict[tuple[int, int], tuple[CodeType, CodeType]] = {}


def as_if_by_caller(original: Function, wrappers: int = 1) -> Function:
    """`wrappers` is how many frames of errtrace's there are between the application and the result."""

    def call(*args: Any, **options: Any) -> Any:
        try:
            caller = sys._getframe(wrappers + 1)
        except ValueError:  # called from C
            caller = sys._getframe()
        code = caller.f_code
        if (known := _places.get(place := (id(code), caller.f_lasti))) is None:
            if len(_places) >= _MAX_PLACES:
                _places.clear()
            line = caller.f_lineno or code.co_firstlineno
            known = _places[place] = (
                code,
                _TEMPLATE.replace(co_filename=code.co_filename, co_firstlineno=line),
            )
        stand_in = FunctionType(known[1], caller.f_globals)
        del caller
        try:
            return stand_in(original, args, options)
        except BaseException as error:
            if (ours := error.__traceback__) is not None and ours.tb_next is not None:
                ours.tb_next = ours.tb_next.tb_next  # the line would be shown twice
            del ours
            raise

    return call
