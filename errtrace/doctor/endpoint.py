"""Whether `metrics_address` can be served."""

import errno
from contextlib import suppress
from http.client import HTTPConnection, HTTPException

from errtrace.doctor.notes import Note
from errtrace.model.settings import Address
from errtrace.telemetry import endpoint
from errtrace.telemetry.endpoint.listener import Listener

_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def check_endpoint(address: Address) -> Note:
    where = f"metrics: http://{address}/metrics"
    if (obstacle := endpoint.obstacle()) is not None:
        return Note(where, "problem", obstacle)
    listener = Listener(bytes)
    try:
        listener.open(*address)
    except OSError as error:
        if error.errno == errno.EADDRINUSE and _is_errtrace(address):
            return Note(
                f"{where}, which a running service serves; a second one needs a port of its own", "ok"
            )
        fix = "Give ERRTRACE_METRICS_ADDRESS a free port, on an address of this machine."
        return Note(f"{where}, which cannot be opened: {error.strerror}", "problem", fix)
    listener.close()
    reach = ", to this machine alone" if address.host in ("localhost", *_LOOPBACK.values()) else ""
    return Note(f"{where}, which the service will open{reach}", "ok")


def _is_errtrace(address: Address) -> bool:
    connection = HTTPConnection(_LOOPBACK.get(address.host, address.host), address.port, timeout=3)
    try:
        with suppress(OSError, HTTPException):
            connection.request("HEAD", "/metrics")
            with connection.getresponse() as response:
                return response.getheader("Server") == "errtrace"
        return False
    finally:
        connection.close()
