"""One remote procedure call, in gRPC's blocking and asyncio clients alike."""

import sys
from collections import ChainMap
from dataclasses import replace
from functools import lru_cache
from typing import Any

from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import Cause, FailureClass, Outcome
from errtrace.model.settings import DependencySettings, Settings
from errtrace.outbound.call import Call, is_recorded
from errtrace.outbound.target import Limits, Target
from errtrace.rules.drivers.sdks import read_grpc
from errtrace.rules.status import class_finding
from errtrace.runtime.guard import guarded
from errtrace.telemetry.spans import Attributes, present

_CONTRIB = "opentelemetry.instrumentation.grpc"
_OTLP = "opentelemetry.proto.collector."
_READ_ONLY_SERVICES = ("grpc.health.", "grpc.reflection.")
#: The values of a method's `idempotency_level` option.
_NO_SIDE_EFFECTS, _IDEMPOTENT = 1, 2


def _text(value: str | bytes) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


@lru_cache(maxsize=256)
def _address(target: str) -> tuple[str, int | None]:
    """From "host:port", "dns:///host:port", "ipv4:address:port,..." or "unix:path"."""
    if target.startswith("unix"):
        return target.partition(":")[2], None
    address = target.rpartition("/")[2].partition(",")[0]
    for scheme in ("dns:", "ipv4:", "ipv6:"):
        address = address.removeprefix(scheme)
    host, _, port = address.rpartition(":")
    return (host.strip("[]").lower(), int(port)) if host and port.isdecimal() else (address.strip("[]"), None)


@lru_cache(maxsize=1024)
def _idempotency(service: str, method: str) -> int:
    """What the service's definition says. A method's name proves nothing, so it is not asked."""
    if service.startswith(_READ_ONLY_SERVICES):
        return _NO_SIDE_EFFECTS
    if (pools := sys.modules.get("google.protobuf.descriptor_pool")) is None:
        return 0
    try:
        return int(
            pools.Default().FindServiceByName(service).methods_by_name[method].GetOptions().idempotency_level
        )
    except KeyError:
        return 0


class Method(Target):
    def __init__(self, target: str, path: str, request: object) -> None:
        self.host, self.port = _address(target)
        self._path, self.request = path, request
        self._service, _, self._method = path.rpartition("/")

    def default_name(self) -> str:
        return self._service or "grpc"

    def fingerprint(self) -> int:
        request = self.request
        if hasattr(request, "SerializePartialToString"):
            request = request.SerializePartialToString(deterministic=True)
        return hash((self._path, request if isinstance(request, bytes | str) else None))

    def repeatable(self, settings: Settings, rules: DependencySettings) -> bool:
        declared = _idempotency(self._service, self._method) in (_NO_SIDE_EFFECTS, _IDEMPOTENT)
        return declared or "*" in rules.repeatable

    def writes(self) -> bool:
        return _idempotency(self._service, self._method) != _NO_SIDE_EFFECTS

    def operation(self) -> str:
        return self._method

    def span_name(self, dependency: str) -> str:
        return self._path

    def span_attributes(self, dependency: str) -> Attributes:
        where = {"server.address": self.host or None, "server.port": self.port}
        return {"rpc.system.name": "grpc", "rpc.method": self._path, **present(where)}


class Rpc(Call):
    target: Method
    takes_block_timeout = False
    #: Whether either side sends a stream. Some messages may then have been acted on, whatever the status.
    streaming = False
    #: The call's own, with the trace context. None when there is nothing to add.
    metadata: tuple[Any, ...] | None = None
    _code: str | None = "OK"

    def read_error(self, error: BaseException) -> Finding | None:
        finding, self._code = read_grpc(error), None
        if finding is None:
            return super().read_error(error)
        self._code = finding.code
        unsure = self.streaming or finding.failure_class is FailureClass.CANCELLED
        return (
            replace(finding, outcome=Outcome.UNKNOWN)
            if unsure and finding.cause is not Cause.REFUSED
            else finding
        )

    def cancelled(self) -> None:
        self._code = "CANCELLED"
        self.conclude(class_finding(FailureClass.CANCELLED), None)

    def attributes(self) -> Attributes:
        return super().attributes() | present({"rpc.response.status_code": self._code})

    def drop(self) -> None:
        self.target.request = self.metadata = None
        super().drop()


@guarded
def begin(
    target: str | bytes, method: str | bytes, request: object, timeout: object, metadata: Any, streaming: bool
) -> Rpc | None:
    path = _text(method).lstrip("/")
    if not is_recorded() or path.startswith(_OTLP):
        return None
    seconds = max(0.0, timeout) if isinstance(timeout, int | float) else None
    call = Rpc(Method(_text(target), path, request), Limits.of({"deadline": seconds}))
    call.streaming = streaming
    if call.span.adopt_enclosing(_CONTRIB):
        return call
    # Anything else, such as an iterator, is for gRPC alone to read or to reject.
    if metadata is None or isinstance(metadata, list | tuple) or type(metadata).__name__ == "Metadata":
        given, added = tuple(metadata or ()), dict[str, str]()
        if all(isinstance(pair, tuple) and len(pair) == 2 for pair in given):
            call.span.start(ChainMap(added, {_text(name): value for name, value in given}))
            # gRPC refuses a call whose metadata has a capital in a name, or is not ASCII.
            usable = [(name.lower(), v) for name, v in added.items() if v.isascii() and v.isprintable()]
            call.metadata = (*given, *usable) if usable else None
    return call
