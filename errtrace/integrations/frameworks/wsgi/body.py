"""The proxy for a WSGI response body, and the checks of when a server can be given one."""

import sys
from types import FrameType
from typing import Any

from errtrace.integrations.frameworks.object_proxy import ObjectProxy

#: The modules from which servers call an application.
_SERVERS = (
    *("gunicorn.", "waitress.", "hypercorn.app_wrappers", "granian.", "werkzeug.serving", "wsgiref."),
    *("cheroot.", "gevent.pywsgi", "eventlet.wsgi", "twisted.web.wsgi", "httpx._transports.", "httpx2."),
    *("uvicorn.middleware.wsgi", "django.contrib.staticfiles.handlers"),
)
#: These only record an exception, which they can do just as well after the error response is sent.
_INSTRUMENTATION = ("errtrace.", "opentelemetry.", "sentry_sdk.")


def called_by_server(environ: dict[str, Any]) -> bool:
    """False where there may be middleware further out, which must get the exception, not a 500."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and str(frame.f_globals.get("__name__")).startswith(_INSTRUMENTATION):
        frame = frame.f_back
    if frame is None:
        return True  # a server that is written in C
    if frame.f_back is None and "uwsgi.version" in environ:
        return frame.f_code.co_name == "<module>"  # the script that starts pyuwsgi
    return str(frame.f_globals.get("__name__")).startswith(_SERVERS)


def must_not_be_wrapped(body: object, file_wrapper: object) -> bool:
    """Whether a server treats the body specially: it measures a list, and may hand a file to the kernel."""
    if isinstance(body, list | tuple | bytes | str):
        return True
    if isinstance(file_wrapper, type):
        if isinstance(body, file_wrapper):
            return True
    elif file_wrapper is not None and hasattr(body, "read"):
        return True  # uWSGI's wrapper is a function that returns the file, which it then knows by identity
    return not (hasattr(body, "__iter__") or hasattr(body, "__getitem__"))  # a signal to the server


class Body(ObjectProxy):
    """The application's body, passed on a chunk at a time."""

    __slots__ = ()

    def __iter__(self) -> Any:
        return self._own_iter()

    def _own_iter(self) -> Any:
        return self if hasattr(self._original, "__next__") else _BodyIterator(self._watcher)

    def _own_next(self) -> Any:
        return self._watcher.next_chunk()

    def close(self) -> None:
        self._watcher.close()


class _BodyIterator:
    """One pass over a body that can be read more than once, as Django's can."""

    def __init__(self, response: Any) -> None:
        self._response = response
        response.rewind()

    def __iter__(self) -> "_BodyIterator":
        return self

    def __next__(self) -> Any:
        return self._response.next_chunk()
