"""What application code can ask about, and add to, the request that it is serving."""

import math
from enum import Enum

from errtrace.model import attributes as names
from errtrace.redaction.attributes import redact_attributes
from errtrace.redaction.users import user_hash
from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.scope import MAX_ENTRIES, WorkScope, current_scope


def request_id() -> str | None:
    """The ID that the client sees, or None outside a request."""
    scope = current_scope.get()
    return None if scope is None else scope.request_id


def annotate(*, user: object = None, **facts: object) -> None:
    """Add evidence that only the operator sees. `user` is kept as a keyed hash, and text is redacted."""
    if (scope := current_scope.get()) is not None:
        _annotate(scope, user, facts)


def _plain(value: object) -> object:
    """A value that both a span and a line of JSON can hold."""
    if isinstance(value, Enum):
        value = value.value
    if isinstance(value, str | bool) or (isinstance(value, float) and math.isfinite(value)):
        return value
    try:
        # OTLP has no integer wider than 64 bits.
        return value if isinstance(value, int) and abs(value) < 2**63 else str(value)
    except Exception:
        return f"<unprintable {type(value).__name__}>"


@guarded
def _annotate(scope: WorkScope, user: object, facts: dict[str, object]) -> None:
    given = {
        names.ANNOTATION_PREFIX + name[:100]: _plain(value)
        for name, value in facts.items()
        if value is not None
    }
    clean = redact_attributes(given)
    if user is not None:
        clean[names.USER_HASH] = user_hash(user, state.settings.user_hash_key)
    for name, value in clean.items():
        if name in scope.annotations or len(scope.annotations) < MAX_ENTRIES:
            scope.annotations[name] = value


def record(error: BaseException) -> None:
    """Count the current request as failed by `error`, which the application handles itself.

    The response is left as the application makes it. Outside a request this does nothing.
    """
    if (scope := current_scope.get()) is not None and isinstance(error, BaseException):
        scope.record(error)
