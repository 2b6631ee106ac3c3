"""Puts the trace context on an outgoing request, without replacing a header that the application set."""

from collections.abc import MutableMapping

from opentelemetry import propagate
from opentelemetry.context import Context

_REMEMBERED = 2048

#: A redirect or a retry comes back with the headers of the round before, which look like the application's
#: own. So this has, for the context headers of each recent request, the names of those that errtrace added.
_added: dict[frozenset[tuple[str, str]], tuple[str, ...]] = {}


def inject(headers: MutableMapping[str, str], context: Context | None = None) -> None:
    """`headers` must ignore letter case, as every HTTP client's do."""
    ours: dict[str, str] = {}
    propagate.inject(ours, context)
    found = {name: str(headers[name]) for name in ours if name in headers}
    if found:
        for name in _added.get(frozenset(found.items()), ()):
            found.pop(name, None)
        if "traceparent" in found:  # a tracestate belongs to the traceparent that it came with
            ours.pop("tracestate", None)
    added = tuple([name for name in ours if name not in found])
    for name in added:
        headers[name] = ours[name]
    if len(_added) >= _REMEMBERED:
        for key in list(_added)[: _REMEMBERED // 2]:
            _added.pop(key, None)
    _added[frozenset((ours | found).items())] = added
