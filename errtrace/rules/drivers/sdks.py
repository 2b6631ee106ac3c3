"""botocore, gRPC and the language-model clients, whose exceptions carry a remote API's answer."""

import re
from dataclasses import replace
from typing import Any

from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import Cause, FailureClass, Outcome, Phase, Verdict
from errtrace.rules.bodies.aws import aws_error, read_aws_batch, read_function_error
from errtrace.rules.bodies.evidence import Evidence
from errtrace.rules.bodies.headers import stated_wait
from errtrace.rules.bodies.nested import read_nested
from errtrace.rules.bodies.values import as_code, as_status, dig
from errtrace.rules.drivers import common as d
from errtrace.rules.transport import type_names
from errtrace.rules.vendors import meanings as m
from errtrace.rules.vendors.google import RPC

_BOTOCORE = {
    "botocore.ConnectTimeoutError": d.CONNECT_TIMEOUT,
    "botocore.ReadTimeoutError": d.READ_TIMEOUT,
    "botocore.SSLError": replace(d.CONNECTION_LOST, cause=Cause.TLS),
    "botocore.ConnectionError": d.NOT_CONNECTED,
    "botocore.HTTPClientError": d.CONNECTION_LOST,
    "botocore.IncompleteReadError": d.CONNECTION_LOST,
    "botocore.CredentialRetrievalError": m.REAUTHENTICATE,
    "botocore.TokenRetrievalError": m.REAUTHENTICATE,
}
_SERVICE_HOST = re.compile(r"([a-z0-9-]+)(?:\.[a-z]{2}(?:-[a-z]+)+-[0-9])?\.amazonaws\.com")
_GRPC = {
    # Unlike a 503, this also stands for a connection that broke with the call in flight.
    "UNAVAILABLE": replace(m.UNAVAILABLE, outcome=Outcome.UNKNOWN, cause=Cause.STATUS),
    "DEADLINE_EXCEEDED": replace(d.READ_TIMEOUT, phase=Phase.DEADLINE),
}
#: gRPC gives an oversized message the status of a throttle, and only the text tells them apart.
_TOO_LARGE = re.compile(
    r"(CLIENT: |SERVER: |grpc: )?(Sent|[Rr]eceived|trying to send) message .{0,30}larger than max"
)
_PUSHBACK = "grpc-retry-pushback-ms"
_REQUEST_TOO_LARGE = replace(m.INVALID, cause=Cause.STATUS)
_REPLY_TOO_LARGE = Finding(
    FailureClass.DEPENDENCY, Verdict.NEVER, "reply_too_large", Outcome.APPLIED, Cause.PROTOCOL
)


def read_aws_refusal(response: object) -> Finding:
    """From an error's reply, as botocore parsed it."""
    codes = [dig(response, "Error", "Code"), dig(response, "Error", "QueryErrorCode")]
    # A reply with no body, as to a HEAD, has its status for a code.
    status = as_status(dig(response, "ResponseMetadata", "HTTPStatusCode") or codes[0]) or 400
    return _aws_finding(replace(aws_error(codes, response), otherwise=m.SERVER_ERROR), status, response)


def read_aws_success(response: dict[str, Any]) -> Finding | None:
    """The failure that a write's result reports with no exception: part of a batch, or Lambda's function."""
    if "StatusCode" in response and response.get("FunctionError"):
        return _aws_finding(read_function_error(None), 200, response)
    members = {name: value for name, value in response.items() if name != "ResponseMetadata"}
    evidence = read_aws_batch(members)
    return None if evidence is None else _aws_finding(evidence, 200, response)


def _aws_finding(evidence: Evidence, status: int, response: object) -> Finding:
    finding = evidence.weigh(status)
    return replace(
        finding,
        code=next((code for code in evidence.codes if code != str(status)), None),
        cause=Cause.STATUS if status >= 400 else Cause.BODY,
        outcome=evidence.outcome or finding.outcome,
        retry_after=stated_wait(dig(response, "ResponseMetadata", "HTTPHeaders") or {}),
        fields=evidence.fields,
    )


def read_botocore(error: BaseException) -> Finding | None:
    if "botocore.ClientError" in type_names(error):
        return replace(read_aws_refusal(getattr(error, "response", None)), dependency=_service(error))
    finding = d.by_type(error, _BOTOCORE)
    if finding is None:
        return None
    if finding.cause in (Cause.REFUSED, Cause.TLS):
        finding = d.refined(finding, error)
    return replace(finding, dependency=_service(error))


def _service(error: BaseException) -> str:
    """The exception does not name its service, but the client in its traceback does."""
    trace = error.__traceback__
    while trace is not None:
        if trace.tb_frame.f_code.co_name == "_make_api_call":
            model = getattr(trace.tb_frame.f_locals.get("self"), "_service_model", None)
            if isinstance(name := getattr(model, "service_name", None), str):
                return name
        trace = trace.tb_next
    host = _SERVICE_HOST.search(str(dig(getattr(error, "kwargs", None), "endpoint_url"))[:256])
    return host[1] if host else "aws"


def read_grpc(error: Any) -> Finding | None:
    if "grpc.RpcError" not in type_names(error) or not hasattr(error, "code"):
        return None
    # The exception is the call itself, and code() would wait for one that is still running.
    if hasattr(error, "done") and not error.done():
        return None
    code = error.code().name
    meaning = RPC.listed(code)
    finding = _GRPC.get(code) or (meaning and replace(meaning, cause=Cause.STATUS))
    if code == "UNAVAILABLE" and str(error.details()).startswith("failed to connect to all addresses"):
        finding = d.NOT_CONNECTED
    elif code == "RESOURCE_EXHAUSTED" and (oversized := _TOO_LARGE.search(str(error.details())[:512])):
        finding = _oversized(oversized[1], received=oversized[2].lower() == "received")
    return finding and replace(_pushed_back(finding, error), code=code, dependency="grpc")


def _oversized(side: str | None, *, received: bool) -> Finding:
    if side is None:
        # Older versions do not say which side refused it.
        return replace(_REPLY_TOO_LARGE, outcome=Outcome.UNKNOWN)
    return _REPLY_TOO_LARGE if (side == "CLIENT: ") == received else _REQUEST_TOO_LARGE


def _pushed_back(finding: Finding, error: Any) -> Finding:
    trailers = error.trailing_metadata() if hasattr(error, "trailing_metadata") else None
    stated = next((str(value) for name, value in trailers or () if name == _PUSHBACK), None)
    if stated is None or finding.verdict in (Verdict.NEVER, Verdict.REAUTHENTICATE):
        return finding
    if (wait := stated_wait({_PUSHBACK: stated})) is not None:
        return replace(finding, retry_after=wait)
    # By gRPC's retry design, a negative or unreadable value asks for no retry at all.
    verdict = Verdict.NEVER if finding.outcome is Outcome.NOT_APPLIED else Verdict.VERIFY_FIRST
    return replace(finding, verdict=verdict, reason="server_advice")


def read_stream_error(error: BaseException) -> Finding | None:
    """What `openai` and `anthropic` raise for an error event in a stream that began with a 200.

    Their other errors lead to a response or a network error, which say more.
    """
    names = {name.partition(".")[2] for name in type_names(error)}
    if "APIError" not in names or names & {"APIConnectionError", "APIResponseValidationError"}:
        return None
    body, status = getattr(error, "body", None), getattr(error, "status_code", 200)
    if body is None or status != 200:
        return None
    # One client keeps the whole event, and the other only its `error`.
    event = body if isinstance(body, dict) and "error" in body else {"error": body}
    evidence = read_nested(event, failed=True)
    meaning = (evidence and evidence.meaning) or m.SERVER_ERROR
    url = getattr(getattr(error, "request", None), "url", None)
    return replace(
        meaning,
        failure_class=FailureClass.DEPENDENCY,
        # The work had begun, and may be charged for.
        outcome=Outcome.UNKNOWN,
        cause=Cause.BODY,
        code=next(iter(evidence.codes), None) if evidence else as_code(event["error"]),
        dependency=getattr(url, "netloc", b"").decode("ascii", "replace")[:255] or "unknown",
    )
