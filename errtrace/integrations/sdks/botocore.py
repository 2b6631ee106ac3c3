"""botocore, and so boto3. Requests go out exactly as they were signed: no header is added.

Methods are wrapped in place of botocore's events, whose handlers each client copies when it is made, so
that a client older than `instrument()` is recorded too.
"""

import re
import sys
from contextvars import ContextVar
from types import ModuleType
from typing import Any
from urllib.parse import urlsplit

from errtrace.integrations.beneath import patch_beneath
from errtrace.integrations.http import bodies
from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import Phase
from errtrace.model.settings import DependencySettings, Settings
from errtrace.outbound.call import is_recorded
from errtrace.outbound.http import HttpTarget, beneath_a_client, read_response
from errtrace.outbound.retries import Retried, Retries
from errtrace.outbound.target import Limits
from errtrace.rules.drivers.common import GARBLED
from errtrace.rules.drivers.sdks import read_aws_refusal, read_aws_success
from errtrace.runtime import state
from errtrace.runtime.effects import Fate
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch
from errtrace.telemetry.spans import Attributes, present

_READ = re.compile(
    r"(Batch|Transact|Admin)?(Get|List|Describe|Head|Query|Scan|Search|Select|Lookup)(?![a-z])"
)
#: Named like reads, but they hand out work, create something or send a message.
_NOT_READS = re.compile(
    r"Get(ActivityTask|Id|OpenIdTokenForDeveloperIdentity|ClusterCredentials.*|.*VerificationCode"
    r"|TokensFromRefreshToken|CredentialsForIdentity|ChangeToken)$"
)
_DEFAULT_TIMEOUT = 60


class _Api(HttpTarget):
    """One operation of one service. `model` is botocore's description of it."""

    def __init__(self, model: Any, request: Any, region: str | None) -> None:
        url = urlsplit(request.url)
        header = request.headers.get
        super().__init__(request.method, url.scheme, url.hostname or "", url.port, request.url, header)
        self._service, self._operation, self._region = model.service_model, model.name, region
        self.body = request.body

    def default_name(self) -> str:
        return str(self._service.service_name)

    def fingerprint(self) -> int:
        return hash((self._operation, super().fingerprint()))

    def repeatable(self, settings: Settings, rules: DependencySettings) -> bool:
        return not self.writes() or "*" in rules.repeatable

    def writes(self) -> bool:
        return not _READ.match(self._operation) or bool(_NOT_READS.match(self._operation))

    def operation(self) -> str:
        return str(self._operation)

    def span_name(self, dependency: str) -> str:
        return f"{self._service.service_id}.{self._operation}"

    def span_attributes(self, dependency: str) -> Attributes:
        return present(
            {
                "rpc.system": "aws-api",
                "rpc.service": str(self._service.service_id),
                "rpc.method": self._operation,
                "cloud.region": self._region,
                "server.address": self.host,
                "server.port": self.port,
            }
        )


class _Attempt(Retried):
    target: _Api
    takes_block_timeout = False

    def library_default(self, phase: Phase) -> bool | None:
        return self.limits is not None and self.limits.by_phase[phase] is _DEFAULT_TIMEOUT

    def attributes(self) -> Attributes:
        own = {"http.response.status_code": self.status, "aws.request_id": self.remote_id}
        return super().attributes() | present(own)

    def drop(self) -> None:
        self.target.body = None
        super().drop()


_current: ContextVar[Retries[_Attempt] | None] = ContextVar("errtrace.botocore", default=None)


def install(module: ModuleType) -> None:
    botocore = sys.modules["botocore"]
    patch(botocore.httpsession.URLLib3Session, "send", _sending)
    patch(botocore.endpoint.Endpoint, "_get_response", _attempting)
    patch_beneath(module.BaseClient, "_make_api_call", _calling)
    # `with body as stream` and event streams read urllib3's response directly.
    bodies.follow_urllib3(sys.modules["urllib3"].HTTPResponse)
    bodies.follow(botocore.response.StreamingBody, "read", "readinto", response_of=_raw_stream)


def _raw_stream(body: Any) -> Any:
    return getattr(body, "_raw_stream", body)


def _sending(original: Function) -> Function:
    """This also leaves out botocore's search for credentials, which is meant to fail in most places."""

    def send(*args: Any, **options: Any) -> Any:
        outer = beneath_a_client.get()
        beneath_a_client.set(True)
        try:
            return original(*args, **options)
        finally:
            beneath_a_client.set(outer)

    return send


def _calling(original: Function) -> Function:
    def make_api_call(*args: Any, **options: Any) -> Any:
        if not state.on:
            return original(*args, **options)
        outer, retries = _current.get(), Retries[_Attempt]("botocore")
        _current.set(retries)
        try:
            result = original(*args, **options)
        except BaseException as error:
            # What is raised after an answer that left a stream open is not the dependency's doing.
            retries.end(error if retries.call is not None and retries.call.done else None)
            raise
        finally:
            _current.set(outer)
        retries.end()
        return result

    return make_api_call


@guarded
def _begin(request: Any, model: Any, context: dict[str, Any]) -> _Attempt | None:
    if (retries := _current.get()) is None or not is_recorded():
        return None
    config = context["client_config"]
    connect, read = config.connect_timeout, context.get("read_timeout") or config.read_timeout
    limits = Limits.of({"connect": connect, "write": connect, "read": read}, default=read is _DEFAULT_TIMEOUT)
    return retries.add(_Attempt(_Api(model, request, context.get("client_region")), limits))


def _attempting(original: Function) -> Function:
    def get_response(endpoint: Any, request: Any, operation_model: Any, context: Any) -> Any:
        if (call := _begin(request, operation_model, context)) is None:
            return original(endpoint, request, operation_model, context)
        try:
            answer, error = result = original(endpoint, request, operation_model, context)
        except BaseException as raised:
            _failed(call, raised)
            raise
        if error is None:
            _answered(call, operation_model, *answer)
        else:
            _failed(call, error)
        return result

    return get_response


@guarded
def _failed(call: _Attempt, error: BaseException) -> None:
    if isinstance(error, Exception) and call.read_error(error) is None:
        call.conclude(GARBLED, error)  # such as a reply that cannot be parsed, after the work was done
    call.fail(error)


@guarded
def _answered(call: _Attempt, model: Any, response: Any, parsed: dict[str, Any]) -> None:
    metadata = parsed.get("ResponseMetadata", {})
    # S3 can fail after it has sent a 200, and botocore then corrects the status here.
    status = metadata.get("HTTPStatusCode") or response.status_code
    streamed = status < 300 and (model.has_streaming_output or model.has_event_stream_output)
    finding = _read(call, status, response, parsed, streamed=streamed)
    call.status, call.remote_id = status, metadata.get("RequestId") or None
    if finding is None and status >= 300:  # a redirect, "not modified", or a status that is expected
        call.end_write(Fate.UNKNOWN if status >= 500 else None)
    if finding is None and streamed and hasattr(response.raw, "isclosed"):
        call.took_effect()
        call.streams()
        bodies.watch(response.raw, call)
    else:
        call.conclude(finding, None)


def _read(
    call: _Attempt, status: int, response: Any, parsed: dict[str, Any], *, streamed: bool
) -> Finding | None:
    rules = call.rules
    if (
        rules.classifier
        or status in rules.expected
        or status in rules.statuses
        or (rules.codes and status >= 400)
    ):
        return read_response(call, status, response.headers, None if streamed else response.content)
    if status >= 400:
        return read_aws_refusal(parsed)
    return read_aws_success(parsed) if status < 300 and call.target.writes() else None
