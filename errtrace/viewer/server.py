"""Running the viewer on a socket."""

import contextlib
import errno
import os
import socket

import uvicorn

from errtrace.sources.prometheus import Prometheus
from errtrace.sources.protocol import Source
from errtrace.viewer import DEFAULT_PORT
from errtrace.viewer.access import is_loopback
from errtrace.viewer.app import create_app


class CannotServe(Exception):
    """The text says why and what to do, ready to be shown."""


def serve(
    source: Source,
    *,
    host: str = "127.0.0.1",
    port: int = DEFAULT_PORT,
    token: str | None = None,
    metrics: Prometheus | None = None,
    environment: str | None = None,
) -> None:
    """Print the viewer's URL, and serve it until interrupted. Port 0 takes any free one."""
    if not token and not is_loopback(host):
        raise CannotServe(
            f"Listening on {host!r} would show recorded traffic to other machines, so it needs a token. "
            "Give one with --token or ERRTRACE_UI_TOKEN."
        )
    # No access log: a search's URL holds whatever was pasted.
    config = uvicorn.Config(
        create_app(source, token=token, metrics=metrics, environment=environment),
        log_level="warning",
        access_log=False,
        lifespan="off",
        ws="none",
    )
    with _listen(host, port) as listener, contextlib.suppress(KeyboardInterrupt):
        name = {"0.0.0.0": "127.0.0.1", "": "127.0.0.1", "::": "::1"}.get(host, host)
        authority = f"[{name}]" if ":" in name else name
        print(
            f"errtrace viewer: http://{authority}:{listener.getsockname()[1]}/  (Ctrl+C stops it)", flush=True
        )
        uvicorn.Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        reason = os.strerror(error.errno) if (error.errno or 0) > 0 and error.errno else str(error)
        hint = " Choose another with --port." if error.errno in (errno.EADDRINUSE, errno.EACCES) else ""
        raise CannotServe(f"Cannot listen on {host} port {port}: {reason}.{hint}") from error
