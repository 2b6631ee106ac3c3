"""What calls and application code add to the request or job that they are part of.

The scope is one mutable object, so what a child task or a pool thread adds to it is seen by the request,
although their contexts are copies.
"""

import threading
from collections import deque
from contextvars import ContextVar
from time import perf_counter
from typing import Any, Protocol, TypeVar

from errtrace.model.attributes import LOG_EVENT
from errtrace.model.calls import CallHistory, FailedCall
from errtrace.model.kinds import FailureClass
from errtrace.runtime import request_logs, state
from errtrace.runtime.effects import Effects
from errtrace.runtime.guard import guarded

K = TypeVar("K")
V = TypeVar("V")

MAX_ENTRIES = 64
MAX_OPEN_CALLS = 1024

#: A dependency's name, and a hash of what is asked of it.
CallKey = tuple[str, int]

# Reentrant, as a finalizer that ends a call can run in the middle of any allocation.
_lock = threading.RLock()


def remember(entries: dict[K, V], key: K, value: V) -> None:
    """Store a value as the newest, forgetting the oldest past MAX_ENTRIES."""
    with _lock:
        entries.pop(key, None)
        entries[key] = value
        if len(entries) > MAX_ENTRIES:
            entries.pop(next(iter(entries)), None)


class OpenCall(Protocol):
    def abandon(self) -> None:
        """Record the call with what is known so far, unless somebody is still waiting for it."""

    def past_deadline(self) -> FailedCall | None:
        """The call as a failure, if a deadline has expired and it runs on, as in a thread it does."""


class WorkScope:
    #: True once the request or job has been reported. Tasks that it started may run on.
    settled = False
    #: How many calls have ended.
    calls_ended = 0
    #: Those that got no span, once there are many: an errtrace.outbound.omitted.OmittedCalls.
    omitted: Any = None
    #: None until there is a write. Use `effects`.
    written: Effects | None = None
    #: None until something is logged.
    logs: request_logs.Records | None = None

    def __init__(self, request_id: str) -> None:
        self.request_id = request_id
        self.started = perf_counter()
        #: Failed calls that no later attempt has made good, oldest first.
        self.unrecovered: dict[CallKey, FailedCall] = {}
        #: The dependencies whose latest call failed, oldest first.
        self.suspects: dict[str, None] = {}
        #: Calls in flight, and those whose body the application has yet to read.
        self.open_calls: dict[OpenCall, None] = {}
        self.annotations: dict[str, Any] = {}

    @property
    def effects(self) -> Effects:
        # With setdefault, as two threads may make their first writes at once.
        return self.written or vars(self).setdefault("written", Effects())

    def route(self) -> str | None:
        """The template of a request's route, or a job's name."""
        return None

    def budget(self) -> float | None:
        """The seconds that the whole request may take."""
        return None

    def trace_ids(self) -> tuple[str, str] | None:
        """The IDs of the trace and of the request's or job's own span, in hex."""
        return None

    def record(self, error: BaseException) -> None:
        """Take note of an exception that the application handles itself."""

    def logged(self, record: request_logs.Record) -> None:
        if self.logs is None:
            if self.settled:
                return
            self.logs = deque(maxlen=state.settings.request_logs)
        logs = self.logs
        if not (self.settled or (logs and logs[-1] is record)):  # each handler of a record brings it here
            logs.append(record)

    @guarded
    def add_logs_to(self, span: Any, secrets: tuple[str, ...] = ()) -> None:
        for moment, attributes in request_logs.events(self.logs, secrets) if self.logs else ():
            span.add_event(LOG_EVENT, attributes, moment)

    def call_opened(self, call: OpenCall) -> None:
        if self.settled:
            return
        self.open_calls[call] = None
        if len(self.open_calls) > MAX_OPEN_CALLS:
            oldest = next(iter(self.open_calls.copy()))  # a copy, as threads share it with no lock
            self.open_calls.pop(oldest, None)
            oldest.abandon()

    def history(self) -> CallHistory:
        late = [failed for call in self.open_calls.copy() if (failed := call.past_deadline())]
        return CallHistory(list(self.unrecovered.copy().values()), late, list(self.suspects))

    def call_failed(self, key: CallKey, call: FailedCall) -> None:
        if (earlier := self.unrecovered.get(key)) is not None:
            call.recovery = earlier.recovery
        remember(self.unrecovered, key, call)
        if not (call.abandoned or call.routine) and call.finding.failure_class is not FailureClass.INTERNAL:
            remember(self.suspects, key[0], None)

    def call_succeeded(self, key: CallKey) -> None:
        with _lock:
            self.suspects.pop(key[0], None)
            call = self.unrecovered.pop(key, None)
        if call is not None:
            call.recovery.done = True


current_scope: ContextVar[WorkScope | None] = ContextVar("errtrace.scope", default=None)
