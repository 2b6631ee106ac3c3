"""Queuing a task: one call to the broker, whose message carries the request ID and the trace context."""

from contextvars import ContextVar
from dataclasses import replace
from types import ModuleType
from typing import Any

from opentelemetry.instrumentation.utils import is_instrumentation_enabled
from opentelemetry.trace import Span, SpanKind

from errtrace.integrations.jobs.celery.attempt import REQUEST_ID_HEADER, TaskAttempt
from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import FailureClass, Outcome, Phase
from errtrace.outbound import propagation
from errtrace.outbound.call import Call
from errtrace.outbound.call_span import CallSpan, awaited_span, listen_to
from errtrace.outbound.muting import muted
from errtrace.outbound.omitted import FIRST
from errtrace.outbound.target import Limits, Target
from errtrace.rules.drivers import common
from errtrace.rules.status import class_finding
from errtrace.rules.transport import raised_in, type_names
from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch
from errtrace.runtime.scope import current_scope
from errtrace.telemetry.spans import present

_CONTRIB = "opentelemetry.instrumentation.celery"
#: kombu's transports, where they are not named after the product.
_PRODUCTS = {
    **dict.fromkeys(("amqp", "amqps", "pyamqp", "librabbitmq"), "rabbitmq"),
    **dict.fromkeys(("rediss", "sentinel"), "redis"),
    "confluentkafka": "kafka",
}
#: kombu's functions that run before any of a message is written.
_CONNECTING, _DECLARING = "_ensure_connection", "maybe_declare"
_DEFAULT_CONNECT_TIMEOUT = 4


class Message(Target):
    def __init__(self, broker: Any, task_name: str, *, is_retry: bool) -> None:
        self.host, self.port = broker.hostname or "", broker.port
        transport = broker.transport_cls
        transport = transport.lower() if isinstance(transport, str) and transport.isalnum() else "broker"
        self.product = _PRODUCTS.get(transport, transport)
        self.connect_timeout = broker.connect_timeout if self.product == "rabbitmq" else None
        self._task_name, self._is_retry = task_name, is_retry
        self.task_id: str | None = None

    def default_name(self) -> str:
        return self.product

    def fingerprint(self) -> int:
        return hash(self.operation())

    def writes(self) -> bool:
        return not self._is_retry  # asking for another attempt is not something that the attempt did

    def operation(self) -> str:
        return f"publish {self._task_name}"

    def span_name(self, dependency: str) -> str:
        return self.operation()

    def span_attributes(self, dependency: str) -> dict[str, Any]:
        return super().span_attributes(dependency) | present(
            {
                "messaging.system": "celery",
                "messaging.operation.type": "send",
                "messaging.operation.name": "publish",
                "messaging.message.id": self.task_id,
                "celery.task_name": self._task_name,
                "server.address": self.host or None,
                "server.port": self.port,
            }
        )


class _ProducerSpan(CallSpan):
    maker = _CONTRIB
    #: The span that contrib's instrumentation has made.
    theirs: Span | None = None

    def adopt(self, span: Span) -> None:
        self.theirs = span
        super().adopt(span)

    def _begin(self, kind: SpanKind) -> Span:
        return super()._begin(SpanKind.PRODUCER)


class Publish(Call):
    target: Message
    span: _ProducerSpan
    #: Whether the message has been handed to kombu.
    handed_over = False
    #: How often kombu has tried to send it, and the furthest that any try may have got.
    _tries, _reached = 0, Outcome.NOT_APPLIED

    def __init__(self, message: Message, limits: Limits) -> None:
        super().__init__(message, limits)
        self.span = _ProducerSpan(self.telemetry.tracer, message, self.name, self.started)

    @guarded
    def headers(self, given: dict[str, Any] | None) -> dict[str, Any]:
        self.handed_over, headers, scope = True, dict(given or {}), self.scope
        self.target.task_id = str(headers["id"])[:200] if "id" in headers else None
        if scope is not None:
            headers.setdefault(REQUEST_ID_HEADER, scope.request_id)
        if scope is not None and scope.calls_ended > FIRST:  # too many for each to have a span
            propagation.inject(headers, self.span.parent)
        else:
            self.span.start(headers)
        return headers

    @guarded
    def tried(self, error: BaseException | None) -> None:
        if not self.handed_over or self._reached is Outcome.APPLIED:
            return  # another message, such as the event that announces this one
        self._tries += 1
        if error is None:
            self._reached = Outcome.APPLIED
        elif not raised_in(error, _CONNECTING, _DECLARING):
            finding = super().read_error(error) if isinstance(error, Exception) else None
            if finding is None or finding.outcome is not Outcome.NOT_APPLIED:
                self._reached = Outcome.UNKNOWN

    def retry_count(self) -> int:
        return super().retry_count() + max(0, self._tries - 1)

    def read_error(self, error: BaseException) -> Finding | None:
        kinds, finding = type_names(error), super().read_error(error)
        if finding is None and "kombu.OperationalError" in kinds:
            lost = isinstance(error.__cause__, OSError)
            finding = common.CONNECTION_LOST if lost else common.GARBLED
        finding = finding or class_finding(FailureClass.INTERNAL)
        limit = self.target.connect_timeout
        if limit and finding.phase in (Phase.CONNECT, Phase.READ) and raised_in(error, _CONNECTING):
            finding = common.CONNECT_TIMEOUT
            self.limits = Limits.on(Phase.CONNECT, limit, default=limit == _DEFAULT_CONNECT_TIMEOUT)
        # The last error alone does not tell: a refused connection may follow a try that got through.
        known = self._tries or not self.handed_over or "kombu.EncodeError" in kinds
        return replace(finding, outcome=self._reached) if known else finding

    @guarded
    def failed(self, error: BaseException) -> None:
        self.fail(error)
        if (theirs := self.span.theirs) is not None and theirs.is_recording():
            theirs.end()  # contrib ends its span only when the message has been sent


_publishing: ContextVar[Publish | None] = ContextVar("errtrace.publishing", default=None)


def install(base: ModuleType) -> None:
    patch(base.Celery, "send_task", _sending)


def install_producer(messaging: ModuleType) -> None:
    patch(messaging.Producer, "publish", _adding_headers)
    patch(messaging.Producer, "_publish", _noting_tries)


@guarded
def _begin(app: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Publish | None:
    # Not `is_recorded`: a chord's last task is queued from the midst of the result backend's muted calls.
    if not (state.on and is_instrumentation_enabled()):
        return None
    job, is_retry = current_scope.get(), False
    if isinstance(job, TaskAttempt) and options.get("task_id") == job.task_id:
        is_retry = options.get("retries") == job.retries + 1
    if (broker := options.get("connection") or _broker(app)) is None:
        return None
    message = Message(broker, str(args[0] if args else options.get("name"))[:200], is_retry=is_retry)
    given = broker.transport_options or {}
    waits = [given.get("socket_timeout") or given.get("read_timeout")]
    if given.get("confirm_publish"):
        waits.append(options.get("confirm_timeout") or options.get("timeout"))
    by_phase: dict[str, float | None] = {
        Phase.READ: min(filter(None, waits), default=None),
        Phase.CONNECT: given.get("socket_connect_timeout"),
    }
    listen_to(_CONTRIB)
    return Publish(message, Limits.of(by_phase, sole=message.product == "redis"))


def _broker(app: Any) -> Any:
    try:
        return app.producer_pool.connections.connection
    except Exception:  # a mistake in the application's settings, which Celery is about to raise itself
        return None


def _sending(original: Function) -> Function:
    def send_task(app: Any, /, *args: Any, **options: Any) -> Any:
        if (call := _begin(app, args, options)) is None:
            return original(app, *args, **options)
        tokens = _publishing.set(call), awaited_span.set(call.span), muted.set(True)
        try:
            result = original(app, *args, **options)
        except BaseException as error:
            call.failed(error)
            raise
        finally:
            muted.reset(tokens[2])
            awaited_span.reset(tokens[1])
            _publishing.reset(tokens[0])
        call.succeed()
        if isinstance(call.scope, TaskAttempt) and not call.target.writes():
            call.scope.final = False
        return result

    return send_task


def _adding_headers(original: Function) -> Function:
    """Here every receiver of `before_task_publish` has had its say, so what they have set can stay."""

    def publish(*args: Any, **options: Any) -> Any:
        call = _publishing.get()
        # Only a task's message has a correlation ID: an event that announces it has none.
        if call is not None and not call.handed_over and "correlation_id" in options:
            options["headers"] = call.headers(options.get("headers")) or options.get("headers")
        return original(*args, **options)

    return publish


def _noting_tries(original: Function) -> Function:
    def _publish(*args: Any, **options: Any) -> Any:
        if (call := _publishing.get()) is None:
            return original(*args, **options)
        try:
            result = original(*args, **options)
        except BaseException as error:
            call.tried(error)
            raise
        call.tried(None)
        return result

    return _publish
