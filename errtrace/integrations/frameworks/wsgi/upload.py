"""Notices an upload that was cut off. WSGI servers end such a body as if it were whole."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any

from errtrace.integrations.frameworks.object_proxy import ObjectProxy, make_proxy


class Upload:
    """Counts what the application reads of a request's body. It reads nothing itself."""

    #: The latest read gave less than it asked for, although more had been promised.
    cut_off = False

    def __init__(self, environ: dict[str, Any], promised: int) -> None:
        self.left = promised
        stream = environ["wsgi.input"]
        self._holder: dict[str, Any] = {}
        self._key = "wsgi.input"
        if type(stream).__module__ == "gunicorn.http.body" and "reader" in vars(stream):
            self._holder, self._key = vars(stream), "reader"  # out of the application's sight
        elif not (isinstance(stream, io.BytesIO) or "waitress.client_disconnected" in environ):
            self._holder = environ  # the others have the whole body before they call the application
        if self._holder:
            self._holder[self._key] = make_proxy(_Input, self._holder[self._key], self)

    def stop_watching(self) -> None:
        holder, self._holder = self._holder, {}
        if isinstance(stream := holder.get(self._key), _Input) and stream._watcher is self:
            holder[self._key] = stream._original

    def watch(self, name: str, read: Callable[..., Any], *args: Any, **options: Any) -> Any:
        try:
            result = read(*args, **options)
        except StopIteration:
            self.cut_off = self.left > 0
            raise
        except OSError:
            self.cut_off = True
            raise
        asked = args[0] if args else options.get("size")
        if name == "readinto":
            asked, got = memoryview(args[0]).nbytes, result or 0
        else:
            got = len(result or b"")
        whole = got == asked or (name == "readline" and result[-1:] == b"\n")
        self.left -= got
        self.cut_off = self.left > 0 and not whole
        return result


class _Input(ObjectProxy):
    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        found = super().__getattr__(name)
        if name in ("readlines", "read1", "readinto1", "readall", "seek", "raw", "rfile", "detach"):
            self._watcher.left = 0  # the count would be wrong from here on
        watched = name in ("read", "readline", "readinto")
        return partial(self._watcher.watch, name, found) if watched else found

    def _own_iter(self) -> Any:
        lines = iter(self._original)
        return self if lines is self._original else make_proxy(_Input, lines, self._watcher)

    def _own_next(self) -> Any:
        return self._watcher.watch("readline", self._original.__next__)
