"""The /metrics of a whole service, for `metrics_address`.

Every second each process adds what it has newly counted to the service's ledger, a private file. Whichever
process holds the port answers scrapes from that file, and another takes the port over if it dies.
"""

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from errtrace.runtime import process, state
from errtrace.runtime.guard import guarded
from errtrace.telemetry import destinations, notices

if TYPE_CHECKING:
    from errtrace.telemetry.endpoint.ledger import Counts
    from errtrace.telemetry.endpoint.member import Member

_member: "Member | None" = None


def obstacle() -> str | None:
    """Why the endpoint cannot be served here."""
    from importlib.util import find_spec

    if os.name != "posix":
        return "metrics_address is not supported on Windows. Send metrics over OTLP."
    if find_spec("prometheus_client") is None:
        return "metrics_address is set, but nothing is served until errtrace[all] is installed."
    return None


@guarded
def follow_settings() -> None:
    """Start, move or stop the endpoint. This imports nothing of OpenTelemetry."""
    global _member
    address = state.settings.metrics_address if state.on and not destinations.is_disabled() else None
    if address == (_member and _member.address):
        return
    if _member is not None:
        _member.leave()
        _member = None
    if address is None:
        return
    if (reason := obstacle()) is not None:
        notices.note(reason)
        return
    from errtrace.telemetry.endpoint.member import Member

    _member = Member(address)
    process.at_exit(_publish)


@guarded
def contribute(counts: "Callable[[], Counts]", resource: Mapping[str, object], *, serving: bool) -> None:
    """Say what this process counts, what it knows of the service, and whether it has begun to serve."""
    if _member is not None:
        _member.contribute(counts, resource, serving=serving)


@guarded
def _publish() -> None:
    if _member is not None:
        _member.publish()
