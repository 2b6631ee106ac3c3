"""Ties exceptions and responses to the calls that they came from.

The tie is kept beside them where it can be: applications pickle these objects and serialise their
`vars()`, and must find nothing of errtrace's there.
"""

import weakref
from contextlib import suppress
from typing import Any

from errtrace.model.calls import FailedCall
from errtrace.redaction.exceptions import attributes_of
from errtrace.rules.transport import type_names

_ATTRIBUTE = "_errtrace_call"

#: By id(), as an exception may be unhashable or equal to another. An entry goes with its object.
_marks: dict[int, tuple[object, FailedCall]] = {}


def mark(carrier: object, call: FailedCall) -> None:
    key, forget = id(carrier), _marks.pop
    try:
        _marks[key] = weakref.ref(carrier, lambda _: forget(key, None)), call
    except TypeError:  # the built-in exceptions allow no weak reference
        with suppress(TypeError):
            vars(carrier)[_ATTRIBUTE] = call


def marked(carrier: object) -> FailedCall | None:
    entry = _marks.get(id(carrier))
    return attributes_of(carrier).get(_ATTRIBUTE) if entry is None else entry[1]


def response_of(error: BaseException) -> Any:
    """The response that an exception carries, or the last one of a retry loop that gave up."""
    if "tenacity.RetryError" not in type_names(error):
        return attributes_of(error).get("response")
    with suppress(Exception):
        attempt = vars(error)["last_attempt"]
        return None if attempt.exception(0) else attempt.result(0)
    return None


def reply_in(error: BaseException) -> tuple[int, dict[str, str]] | None:
    """The status and headers of an exception that is itself an HTTP response."""
    if "urllib.HTTPError" not in type_names(error):
        return None
    return vars(error)["code"], {name.lower(): value for name, value in (vars(error)["hdrs"] or {}).items()}


def call_behind(error: BaseException) -> FailedCall | None:
    """The call that raised this exception, or whose response it carries.

    Some SDKs, such as Stripe's, keep nothing of the response but its headers.
    """
    return marked(error) or marked(response_of(error)) or marked(attributes_of(error).get("headers"))
