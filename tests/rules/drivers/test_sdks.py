import asyncio
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import botocore.config
import botocore.exceptions
import botocore.session
import grpc
import pytest

from errtrace.rules.drivers import read_driver_error
from tests.rules.drivers.helpers import finding_of, gist, silent_port
from tests.support.programs import free_port

OPTIONS = [
    ("grpc.enable_http_proxy", 0),
    ("grpc.max_receive_message_length", 1000),
    ("grpc.max_send_message_length", 1000),
]


class Echo(BaseHTTPRequestHandler):
    """Answers with the status and body that the request spells out as its table's name."""

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["content-length"])))
        status, body = request["TableName"].split(" ", 1)
        self.send_response(int(status))
        self.send_header("x-amz-retry-after", "1500")
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *arguments):
        pass


def dynamodb(port, timeout=10):
    config = botocore.config.Config(
        retries={"total_max_attempts": 1}, read_timeout=timeout, proxies={}, defaults_mode="legacy"
    )
    return botocore.session.Session().create_client(
        "dynamodb",
        "eu-west-1",
        endpoint_url=f"http://127.0.0.1:{port}",
        aws_access_key_id="test",
        aws_secret_access_key="test",
        config=config,
    )


@pytest.fixture(scope="module")
def aws():
    with HTTPServer(("127.0.0.1", 0), Echo) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield dynamodb(server.server_port)
        server.shutdown()


@pytest.mark.parametrize(
    ("status", "code", "expected"),
    [
        (400, "ThrottlingException", "rate_limited after_delay not_applied"),
        (400, "ResourceNotFoundException", "not_found never not_applied"),
        (400, "ConditionalCheckFailedException", "conflict never not_applied"),
        (409, "RetryableConflictException", "conflict backoff not_applied"),
        (400, "ExpiredTokenException", "authentication reauthenticate not_applied"),
        (400, "SomethingNew", "validation never not_applied"),
        (500, "InternalServerError", "dependency once unknown"),
    ],
)
def test_aws_answers(aws, status, code, expected):
    body = json.dumps({"__type": f"com.amazonaws.dynamodb.v20120810#{code}"})
    finding = finding_of(aws.describe_table, TableName=f"{status} {body}")
    assert (gist(finding), finding.code, finding.dependency) == (f"{expected} status", code, "dynamodb")
    assert finding.retry_after == 1.5


def test_aws_out_of_reach():
    finding = finding_of(dynamodb(free_port()).list_tables)
    assert (gist(finding), finding.dependency) == ("dependency backoff not_applied refused", "dynamodb")
    with silent_port() as port:
        assert gist(finding_of(dynamodb(port, 0.05).list_tables)) == "dependency backoff unknown timeout"


def test_aws_errors_that_were_never_raised():
    bare = read_driver_error(botocore.exceptions.ClientError({"Error": {"Code": "404"}}, "HeadObject"))
    assert (bare.failure_class, bare.code, bare.dependency) == ("not_found", None, "aws")
    url = "https://sqs.eu-west-1.amazonaws.com/"
    assert read_driver_error(botocore.exceptions.ConnectTimeoutError(endpoint_url=url)).dependency == "sqs"


def test_a_bad_parameter_is_no_call_at_all(aws):
    with pytest.raises(botocore.exceptions.ParamValidationError) as caught:
        aws.describe_table()
    assert read_driver_error(caught.value) is None


@pytest.fixture(scope="module")
def grpc_address():
    def fail(request, context):
        code, _, pushback = request.decode().partition(" ")
        if code == "LARGE":
            return bytes(2000)
        if pushback:
            context.set_trailing_metadata([("grpc-retry-pushback-ms", pushback)])
        return context.abort(grpc.StatusCode[code], "no")

    handler = grpc.method_handlers_generic_handler(
        "test", {"Fail": grpc.unary_unary_rpc_method_handler(fail)}
    )
    with ThreadPoolExecutor(1) as pool:
        server = grpc.server(pool, [handler], options=[("grpc.max_receive_message_length", 500)])
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        yield f"127.0.0.1:{port}"
        server.stop(None).wait()


def call(address, code, timeout=10):
    with grpc.insecure_channel(address, OPTIONS) as channel:
        channel.unary_unary("/test/Fail")(code.encode(), timeout=timeout)


async def call_async(address, code):
    async with grpc.aio.insecure_channel(address, OPTIONS) as channel:
        await channel.unary_unary("/test/Fail")(code.encode(), timeout=10)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("INVALID_ARGUMENT", "validation never not_applied status"),
        ("ABORTED", "conflict backoff not_applied status"),
        ("RESOURCE_EXHAUSTED", "rate_limited after_delay not_applied status"),
        ("UNAVAILABLE", "dependency backoff unknown status"),
        ("DEADLINE_EXCEEDED", "dependency backoff unknown timeout"),
        ("INTERNAL", "dependency once unknown status"),
    ],
)
def test_grpc_statuses(grpc_address, code, expected):
    for finding in (
        finding_of(call, grpc_address, code),
        finding_of(asyncio.run, call_async(grpc_address, code)),
    ):
        assert (gist(finding), finding.code, finding.dependency) == (expected, code, "grpc")


def test_every_grpc_status_has_a_meaning(grpc_address):
    codes = [code.name for code in grpc.StatusCode if code is not grpc.StatusCode.OK]
    assert [finding_of(call, grpc_address, code).code for code in codes] == codes


def test_grpc_messages_that_are_too_large(grpc_address):
    for finding in (
        finding_of(call, grpc_address, "LARGE"),
        finding_of(asyncio.run, call_async(grpc_address, "LARGE")),
    ):
        # Older versions do not say which side refused it.
        assert gist(finding) in ("dependency never applied protocol", "dependency never unknown protocol")
    if finding.outcome == "applied":
        for size in (600, 1200):  # refused by the server, and by the client itself
            assert gist(finding_of(call, grpc_address, "x" * size)) == "validation never not_applied status"


@pytest.mark.parametrize(
    ("answer", "verdict", "wait"),
    [
        ("RESOURCE_EXHAUSTED 250", "after_delay", 0.25),
        ("RESOURCE_EXHAUSTED -1", "never", None),
        ("UNAVAILABLE -1", "verify_first", None),
    ],
)
def test_grpc_pushback(grpc_address, answer, verdict, wait):
    for finding in (
        finding_of(call, grpc_address, answer),
        finding_of(asyncio.run, call_async(grpc_address, answer)),
    ):
        assert (finding.verdict, finding.retry_after) == (verdict, wait)


def test_grpc_out_of_reach():
    assert (
        gist(finding_of(call, f"127.0.0.1:{free_port()}", "OK")) == "dependency backoff not_applied refused"
    )
