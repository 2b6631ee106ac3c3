"""One process's part in the endpoint: a thread that publishes its counts, and stands by to hold the port."""

import mmap
import os
import signal
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from time import monotonic
from traceback import walk_stack
from typing import Any, BinaryIO
from urllib.parse import unquote

from errtrace.model import attributes as names
from errtrace.model.settings import Address
from errtrace.runtime import process
from errtrace.runtime.guard import guarded, logger
from errtrace.runtime.imports import when_imported
from errtrace.runtime.threads import unpatched
from errtrace.telemetry import catalogue, variables
from errtrace.telemetry.endpoint import exposition
from errtrace.telemetry.endpoint.ledger import Counts, Ledger, gained
from errtrace.telemetry.endpoint.listener import Listener, poller
from errtrace.telemetry.endpoint.root import Root, is_alive

#: Seconds between tries for the port. Counts are published at every second one.
_TICK = 0.5
_SWEEP_TICKS = 20

#: What this process has added to the ledger of each port. It outlasts `uninstrument`, as the counts do.
_published: dict[int, Counts] = {}
process.at_fork(_published.clear)


class Member:
    def __init__(self, address: Address) -> None:
        self.address = address
        self._root = Root()
        self._ledger = Ledger(self._root, address.port)
        self._listener = Listener(self._page)
        #: The lock by which the service's processes agree on who tries the port.
        self._turn: BinaryIO | None = None
        self._counts: Callable[[], Counts] = dict
        self._resource: dict[str, str] = {}
        self._first_user = os.geteuid()
        #: A byte that forked processes share, with no file behind it. It is 1 once one of them has changed
        #: its user, and 2 once such a one has served.
        self._user_changed = mmap.mmap(-1, 1)
        self._warned: set[str] = set()
        self._left = False
        self._reset()
        process.at_fork(self._forked)
        if _is_uwsgi_master():
            # It forks in C, where a thread could leave the interpreter locked, and closes no socket.
            for name in ("uwsgi", *_FRAMEWORKS):
                when_imported(name, self._follow_uwsgi)
        else:
            self._start()

    def _reset(self) -> None:
        self._release()
        self._described: dict[str, str] = {}
        self._publishing = unpatched("allocate_lock")()
        self._running = self._serving = False
        self._refusals = 0

    def _start(self, delay: float = 0) -> None:
        if not (self._running or self._left or _is_uwsgi_master()):
            self._running = True
            unpatched("start_new_thread")(self._run, (delay,))

    @guarded
    def _forked(self) -> None:
        self._reset()
        callers = {frame.f_globals.get("__name__") for frame, _ in walk_stack(sys._getframe())}
        if not callers & {"subprocess", "gevent.subprocess"}:
            self._start(delay=_TICK)  # a worker first changes its user, and a daemon closes its files

    def _follow_uwsgi(self, name: str, module: object) -> None:
        """Start in each worker as it is forked. If the application replaces the hook, a request does it."""
        uwsgi: Any = sys.modules.get("uwsgi")
        theirs = getattr(uwsgi, "post_fork_hook", None)

        def hook() -> None:
            process.notice_fork()
            self._start()
            if theirs is not None:
                theirs()

        if not _is_uwsgi_master():
            process.notice_fork()
            self._start()
        elif uwsgi is not None:
            uwsgi.post_fork_hook = hook

    def contribute(
        self, counts: Callable[[], Counts], resource: Mapping[str, object], *, serving: bool
    ) -> None:
        self._counts, self._resource = counts, _of_the_service(resource) or self._resource
        self._serving = self._serving or serving
        self._start()

    def leave(self) -> None:
        self._left = True

    def _run(self, delay: float) -> None:
        # Signals are for the service's own threads.
        signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
        poller().poll(delay * 1000)
        ticks = 0
        while not self._left:
            if not self._tick(ticks):
                poller().poll(_TICK * 1000)
            ticks += 1
        self._release()

    @guarded
    def _tick(self, ticks: int) -> bool:
        if ticks % 2 == 0:
            self.publish()
        try:
            self._contend()
            if self._listener.is_open and ticks % _SWEEP_TICKS == 0:
                self._ledger.sweep()
        except OSError as error:
            self._warn(f"cannot be served: {error.strerror or error}")
        self._listener.serve(_TICK)
        return True

    def _contend(self) -> None:
        changed = os.geteuid() != self._first_user
        if changed:
            self._user_changed[0] = max(self._user_changed[0], 1 + self._serving)
        # A master cannot see the ledger of workers that run as another user. And a child that merely
        # outlives the service must leave the port to the next one.
        outranked = not changed and self._user_changed[0] > self._serving
        if outranked or not (self._serving or is_alive(self._root.pid)):
            self._release()
            return
        self._turn = self._turn or self._ledger.lock("port")
        if self._turn is not None and not self._listener.is_open:
            try:
                self._listener.open(*self.address)
            except OSError:
                self._refusals += 1
                if self._refusals > 2:  # the process that held it may be only just ending
                    raise

    def _release(self) -> None:
        self._listener.close()
        turn, self._turn = self._turn, None
        if turn is not None:
            with suppress(OSError):
                turn.close()

    def publish(self) -> None:
        if not self._publishing.acquire(timeout=1):
            return
        try:
            self._ledger.folder()
            counts, resource, deadline = self._counts(), self._resource, monotonic() + 2
            news = resource if resource != self._described else {}
            if (gains := gained(_published.get(self.address.port, {}), counts)) or news:
                self._serving = self._serving or names.ROUTE_REQUESTS in gains or names.JOBS in gains
                while not self._ledger.add(gains, news):
                    if monotonic() > deadline:
                        return
                    poller().poll(5)
                _published[self.address.port], self._described = counts, resource
        except OSError as error:
            self._warn(f"lacks this process's counts: {error.strerror or error}")
        finally:
            self._publishing.release()

    @guarded
    def _page(self) -> bytes:
        self.publish()
        pairs = (each.partition("=") for each in variables.value("OTEL_RESOURCE_ATTRIBUTES").split(","))
        given = {name.strip(): unquote(value.strip()) for name, _, value in pairs}
        return exposition.render(self._ledger.read(), _of_the_service(given))

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            logger.warning("errtrace: metrics_address %s %s. errtrace keeps trying.", self.address, text)


_FRAMEWORKS = ("flask", "django", "werkzeug", "falcon", "bottle", "pyramid")
_SIGNALS = signal.valid_signals() - {signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL}


def _is_uwsgi_master() -> bool:
    if (worker_id := getattr(sys.modules.get("uwsgi"), "worker_id", None)) is not None:
        return bool(worker_id() == 0)
    # Under `errtrace run`, this runs before uWSGI has made its module.
    programs = (sys.executable or "", *sys.orig_argv[:3])
    return any(os.path.basename(each) in ("uwsgi", "pyuwsgi") for each in programs)


def _of_the_service(resource: Mapping[str, object]) -> dict[str, str]:
    """Without what differs between its processes."""
    return {
        name: catalogue.label(value)
        for name, value in resource.items()
        if name and value != "" and name != "service.instance.id" and not name.startswith("process.")
    }
