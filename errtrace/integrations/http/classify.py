"""`classify()`: the diagnosis, for application code."""

from dataclasses import replace
from typing import Any, overload

from errtrace.integrations.http import aiohttp, httpx, requests
from errtrace.integrations.http.aiohttp.response import body_of
from errtrace.model.diagnosis import Diagnosis
from errtrace.model.kinds import FailureClass
from errtrace.outbound.attempt import Attempt
from errtrace.outbound.http import HttpTarget, expected_responses, read_response
from errtrace.redaction.exceptions import attributes_of, walk
from errtrace.rules.blame import blamed_call, declared_meaning, unrecorded
from errtrace.rules.drivers import read_driver_error
from errtrace.rules.drivers.sdks import read_aws_success
from errtrace.rules.marks import call_behind, marked, response_of
from errtrace.rules.status import class_finding
from errtrace.rules.transport import is_cancellation, read_transport_error, type_names
from errtrace.runtime.guard import guarded


@overload
def classify(result: BaseException) -> Diagnosis: ...
@overload
def classify(result: object) -> Diagnosis | None: ...
def classify(result: object) -> Diagnosis | None:
    """Explain an exception, or a response of an HTTP client or of botocore. None for a success.

    It never reads a body that the client has not, and works without instrument() too, though then it
    knows nothing of attempts, budgets and deadlines.
    """
    if not isinstance(result, BaseException):
        return _of_aws_result(result) if type(result) is dict else _of_response(result)
    return _of_exception(result) or unrecorded(class_finding(FailureClass.INTERNAL)).diagnosis


def should_retry(result: object) -> bool:
    """Whether the call behind a response or exception may be repeated as it is: a retry predicate."""
    diagnosis = classify(result)
    return (
        diagnosis is not None
        and diagnosis.retryable
        and diagnosis.failure_class is not FailureClass.CANCELLED
    )


def _is(thing: object, name: str) -> bool:
    return name in type_names(thing)


def _target(carrier: Any) -> HttpTarget | None:
    """The request behind a response or an exception, where the library keeps it."""
    if (info := getattr(carrier, "request_info", None)) is not None:
        return aiohttp.target_of(info)
    request = attributes_of(carrier).get("_request") or attributes_of(carrier).get("request")
    if _is(request, "httpx.Request"):
        return httpx.target_of(request)
    return requests.target_of(request) if _is(request, "requests.PreparedRequest") else None


def _reply(response: Any) -> tuple[int, bytes | None] | None:
    if _is(response, "httpx.Response"):
        return response.status_code, getattr(response, "_content", None)
    if _is(response, "requests.Response"):
        return response.status_code, requests.body_of(response)
    if _is(response, "aiohttp.ClientResponse"):
        return response.status, body_of(response)
    if _is(response, "urllib3.BaseHTTPResponse"):
        return response.status, getattr(response, "_body", None)
    if _is(response, "http.HTTPResponse") or (
        _is(response, "urllib.HTTPError") and response.headers is not None
    ):
        return response.status, None
    # aiohttp also raises this, with a status of its own invention, for a reply that it cannot parse.
    if _is(response, "aiohttp.ClientResponseError") and response.headers and response.__cause__ is None:
        return response.status, None
    return None


@guarded
def _of_response(response: Any) -> Diagnosis | None:
    reply, recorded = _reply(response), marked(response)
    if reply is None or response in expected_responses:
        return None
    status, body = reply
    if recorded is not None and (recorded.saw_body or body is None):
        return recorded.diagnosis
    target = _target(response)
    attempt = Attempt(target or HttpTarget(), None, recorded.diagnosis.dependency if recorded else None)
    finding = read_response(attempt, status, response.headers, body)
    if finding is None:
        return None
    diagnosis = attempt.diagnose(finding)
    if recorded is None:
        return diagnosis if target else replace(diagnosis, dependency=None)
    # The body has been read since the call was recorded.
    if finding == recorded.finding:
        return recorded.diagnosis
    known = ("retry_count", "timeout", "timeout_source", "elapsed")
    return replace(diagnosis, **{name: getattr(recorded.diagnosis, name) for name in known})


@guarded
def _of_aws_result(result: dict[str, Any]) -> Diagnosis | None:
    finding = read_aws_success(result) if "ResponseMetadata" in result else None
    return None if finding is None else unrecorded(finding).diagnosis


@guarded
def _of_exception(error: BaseException) -> Diagnosis:
    declared = declared_meaning(error)
    if declared is not None and declared.finding.failure_class is not FailureClass.DEPENDENCY:
        return replace(unrecorded(declared.finding).diagnosis, status=declared.status)
    chain = list(walk(error))
    for index, link in enumerate(chain):
        if diagnosis := _of_response(response_of(link)) or _of_response(link):
            return diagnosis
        if call_behind(link) is not None:
            break
        if (target := _target(link)) and (finding := read_transport_error(chain[index:])):
            return Attempt(target, None).diagnose(finding)
    if call := blamed_call(chain) or call_behind(error):
        return call.diagnosis
    finding = declared.finding if declared else read_driver_error(error) or read_transport_error([error])
    fallback = FailureClass.CANCELLED if is_cancellation(error) else FailureClass.INTERNAL
    return unrecorded(finding or class_finding(fallback)).diagnosis
