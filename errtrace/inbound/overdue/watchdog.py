"""The one thread of a process that looks for overdue requests. A request only enters and leaves a dict."""

import math
import threading
from collections import Counter
from collections.abc import Callable
from time import perf_counter

from opentelemetry import context

from errtrace.inbound.overdue.delivery import deliver
from errtrace.inbound.overdue.report import OverdueReport
from errtrace.inbound.overdue.runners import Runner, current_task, scheduler
from errtrace.inbound.overdue.stacks import Snapshot
from errtrace.inbound.request import Request
from errtrace.model.settings import Settings
from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.process import at_fork, may_fork_silently
from errtrace.runtime.threads import Bell, start_thread, unpatched

# Every overdue request is counted. In each _WINDOW seconds, so many get a span, and of those so many a
# stack and a log event. The share of one route and dependency leaves room for a different trouble.
_WINDOW = 10.0
_MOST_SPANS = 1000
_MOST_DETAILED = 200
_MOST_ALIKE = 25
#: Until this age in seconds, a request with no route may yet get one, and with it another limit.
_ROUTED_BY = 5.0

#: The requests that may yet become overdue, oldest first.
watched: dict[Request, Runner] = {}


def _shortest_limit(settings: Settings) -> float:
    return min(
        [settings.overdue_after, *(each.overdue_after or math.inf for each in settings.routes.values())]
    )


class _Watchdog:
    def __init__(self) -> None:
        watched.clear()  # after a fork, these are the parent's
        #: Each call of instrument() makes new settings.
        self._settings: Settings | None = None
        self._shortest = math.inf
        self._started = threading.Lock()
        self._bell = Bell()
        self._ident: Callable[[], int] = unpatched("get_ident")
        #: The limits that have been looked up, of requests that are older than the shortest.
        self._limits: dict[Request, float] = {}
        self._window_ends = 0.0
        self._spans = 0
        self._detailed: Counter[tuple[str | None, str | None]] = Counter()

    @guarded
    def watch(self, request: Request) -> None:
        """Call this from the thread, task or greenlet that runs the request."""
        if request.settings is not self._settings:
            self._follow(request.settings)
        if self._shortest < math.inf:
            watched[request] = self._ident(), current_task()

    def _follow(self, settings: Settings) -> None:
        if may_fork_silently():
            return  # a thread that is running at such a fork can leave the worker a lock that nobody holds
        self._settings, self._shortest = settings, _shortest_limit(settings)
        if self._shortest < math.inf and self._started.acquire(blocking=False):
            self._bell = Bell()
            start_thread(self._work, "errtrace-watchdog")
        self._bell.ring()

    def _work(self) -> None:
        context.attach(context.Context())  # a thread may inherit the context of the request that started it
        while True:
            self._bell.wait(max(0.01, min(0.5, self._shortest / 10)))
            if state.on:
                self._sweep()
            else:
                watched.clear()
                self._limits.clear()

    @guarded
    def _sweep(self) -> None:
        now, known, due = perf_counter(), self._limits, []
        self._limits = {}
        for request, runner in watched.copy().items():
            if (age := now - request.started) < self._shortest:
                break
            limit = known.get(request)
            if limit is None or age >= limit:
                limit = self._limit_of(request)
            if not limit or not request.is_waited_for():
                watched.pop(request, None)
            elif age >= limit:
                due.append((request, runner, limit))
            elif request in known or age > _ROUTED_BY or request.route() is not None:
                self._limits[request] = limit
        if due:
            self._report(due)

    @guarded
    def _limit_of(self, request: Request) -> float:
        settings = request.settings
        return (settings.routes and request.route_settings().overdue_after) or settings.overdue_after

    def _report(self, due: list[tuple[Request, Runner, float]]) -> None:
        if (now := perf_counter()) > self._window_ends:
            self._window_ends, self._spans = now + _WINDOW, 0
            self._detailed.clear()
        snapshot = Snapshot()
        reports = [self._report_one(snapshot, *each) for each in due]
        request, (_, task), _ = due[-1]
        deliver(request.telemetry, scheduler(task) if hasattr(task, "gr_frame") else None)
        # Last, as the application's log handler may be the very thing that hangs.
        for report in filter(None, reports):
            report.log()

    @guarded
    def _report_one(
        self, snapshot: Snapshot, request: Request, runner: Runner, limit: float
    ) -> OverdueReport | None:
        """Returns the report if it is to be logged."""
        blocker = guarded(snapshot.blocker)(runner) or []  # this may wait, and the request end meanwhile
        if watched.pop(request, None) is None or not request.is_waited_for():
            return None
        request.overdue_after = limit
        report = OverdueReport(request, limit)
        report.count()
        alike = report.route, report.dependency
        if self._detailed[alike] < _MOST_ALIKE and self._detailed.total() < _MOST_DETAILED:
            self._detailed[alike] += 1
            report.add_span(guarded(snapshot.stack)(request, runner) or [], blocker)
            return report
        if self._spans < _MOST_SPANS:
            self._spans += 1
            report.add_span([], blocker)
        return None


_watchdog = _Watchdog()
at_fork(_watchdog.__init__)  # type: ignore[misc]
watch = _watchdog.watch
