"""smtplib. Sending a message is a call. Connecting, STARTTLS and signing in are calls when they fail."""

import socket
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from errtrace.model.calls import FailedCall
from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import Cause, Outcome, Phase
from errtrace.model.settings import DependencySettings, Settings
from errtrace.outbound.call import Call, is_recorded
from errtrace.outbound.target import Limits, Target
from errtrace.rules.drivers.smtp import read_smtp_codes
from errtrace.rules.marks import mark
from errtrace.rules.transport import raised_in, type_names
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch
from errtrace.telemetry.spans import Attributes, present

_SEND, _CONNECT = "SEND", "CONNECT"


@dataclass(slots=True)
class _Session:
    host: str
    port: int | None = None
    #: A greeting that turned the client away, for which the constructor is about to raise.
    refusal: FailedCall | None = None


_sessions: WeakKeyDictionary[Any, _Session] = WeakKeyDictionary()
#: The client that is in the middle of a recorded step.
_sending: ContextVar[object] = ContextVar("errtrace.smtplib", default=None)


class _Step(Target):
    def __init__(self, session: _Session, name: str, recipients: object) -> None:
        self.host, self.port, self.name = session.host, session.port, name
        self._recipients = hash(repr(recipients)) if isinstance(recipients, str | list | tuple) else 0

    def default_name(self) -> str:
        return "smtp"

    def fingerprint(self) -> int:
        return hash((self.name, self._recipients))  # not the text, whose date and ID are new each time

    def repeatable(self, settings: Settings, rules: DependencySettings) -> bool:
        return not self.writes() or "*" in rules.repeatable

    def writes(self) -> bool:
        return self.name == _SEND

    def operation(self) -> str:
        return self.name

    def span_name(self, dependency: str) -> str:
        return f"SMTP {self.name}"

    def span_attributes(self, dependency: str) -> Attributes:
        where = {"server.address": self.host or None, "server.port": self.port}
        return {"network.protocol.name": "smtp", **present(where)}


class _SmtpCall(Call):
    target: _Step
    prefers_block_timeout = True

    def read_error(self, error: BaseException) -> Finding | None:
        finding = super().read_error(error)
        if finding is None:
            return None
        if self.target.name == _CONNECT and finding.cause is Cause.TIMEOUT:
            finding = replace(finding, phase=Phase.CONNECT)
        # Nothing is delivered before DATA, nor when the server answers that with a refusal.
        in_data = raised_in(error, "data")
        if "smtplib.SMTPDataError" in type_names(error):
            return finding
        return replace(finding, outcome=Outcome.UNKNOWN if in_data else Outcome.NOT_APPLIED)


class _Preparation(_SmtpCall):
    covers_block = False


def install(module: ModuleType) -> None:
    patch(module.SMTP, "__init__", _constructing)
    for method, name in (
        ("connect", _CONNECT),
        ("starttls", "STARTTLS"),
        ("login", "AUTH"),
        ("sendmail", _SEND),
    ):
        patch(module.SMTP, method, partial(_stepping, name, _returned))
    patch(module.SMTP, "data", _sending_data)


def _address(client: Any, host: object = "localhost", port: object = 0, *_: object, **__: object) -> _Session:
    name, colon, own_port = str(host).partition(":")
    if port or not (colon and own_port.isdecimal()):
        name, own_port = str(host), str(port or client.default_port)
    return _Session(name.lower(), int(own_port) if own_port.isdecimal() else None)


@guarded
def _begin(client: Any, name: str, args: tuple[Any, ...], options: dict[str, Any]) -> _SmtpCall | None:
    if not is_recorded():
        return None
    if name == _CONNECT:
        _sessions[client] = _address(client, *args, **options)
    session = _sessions.get(client) or _Session(str(getattr(client, "_host", "")))
    recipients = (args[1] if len(args) > 1 else options.get("to_addrs")) if name == _SEND else None
    timeout = client.timeout if getattr(client, "sock", None) is None else client.sock.gettimeout()
    if not (timeout is None or isinstance(timeout, int | float)):
        timeout = socket.getdefaulttimeout()
    limits = Limits.of(dict.fromkeys(("connect", "write", "read"), timeout))
    return (_SmtpCall if name == _SEND else _Preparation)(_Step(session, name, recipients), limits)


@guarded
def _returned(call: _SmtpCall, client: Any, result: Any) -> None:
    name = call.target.name
    if name == _SEND and result:  # the recipients that were refused, when others were not
        call.took_effect()
        call.conclude(
            replace(read_smtp_codes(code for code, _ in result.values()), outcome=Outcome.PARTIAL), None
        )
    elif name == _SEND:
        call.succeed()
    elif name == _CONNECT and result[0] != 220:
        call.conclude(replace(read_smtp_codes([result[0]]), outcome=Outcome.NOT_APPLIED), None)
        _sessions[client].refusal = call.failure
    else:
        if call.scope is not None:
            call.scope.call_succeeded(call.key())
        call.drop()


def _stepping(name: str, returned: Function, original: Function) -> Function:
    def step(client: Any, *args: Any, **options: Any) -> Any:
        if (call := _begin(client, name, args, options)) is None:
            return original(client, *args, **options)
        token = _sending.set(client)
        try:
            result = original(client, *args, **options)
        except BaseException as error:
            call.fail(error)
            raise
        finally:
            _sending.reset(token)
        returned(call, client, result)
        return result

    return step


def _sending_data(original: Function) -> Function:
    """An application that sends MAIL and RCPT itself never passes `sendmail`."""
    recorded = _stepping(_SEND, _data_answered, original)

    def data(client: Any, *args: Any, **options: Any) -> Any:
        return (original if _sending.get() is client else recorded)(client, *args, **options)

    return data


@guarded
def _data_answered(call: _SmtpCall, client: Any, result: Any) -> None:
    code = result[0]
    call.conclude(
        None if code == 250 else replace(read_smtp_codes([code]), outcome=Outcome.NOT_APPLIED), None
    )


@guarded
def _blame_greeting(client: Any, error: BaseException) -> None:
    if (session := _sessions.get(client)) is not None and session.refusal is not None:
        mark(error, session.refusal)


def _constructing(original: Function) -> Function:
    def init(client: Any, *args: Any, **options: Any) -> None:
        try:
            original(client, *args, **options)
        except Exception as error:
            _blame_greeting(client, error)
            raise

    return init
