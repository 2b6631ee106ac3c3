"""The real `openai` and `stripe` packages, against a server on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import errtrace
from errtrace.rules.drivers import read_driver_error


class Api(BaseHTTPRequestHandler):
    def do_POST(self):
        request = self.rfile.read(int(self.headers["content-length"]))
        if self.path.endswith("/customers"):
            status, headers = 500, {"Stripe-Should-Retry": "false"}
            body = json.dumps({"error": {"type": "api_error", "message": "No"}})
        else:
            # The model's name is the code to fail with.
            code = json.loads(request)["model"]
            event = json.dumps({"error": {"type": "server_error", "code": code, "message": "No"}})
            status, headers, body = 200, {"Content-Type": "text/event-stream"}, f"data: {event}\n\n"
            if code == "refused":
                status, body = 400, event
        self.send_response(status)
        for name, value in {**headers, "Content-Length": str(len(body))}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def address():
    with HTTPServer(("127.0.0.1", 0), Api) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def stream_error(address, code):
    openai = pytest.importorskip("openai")
    client = openai.OpenAI(api_key="made-up", base_url=f"http://{address}/v1", max_retries=0)
    with client, pytest.raises(openai.APIError) as caught:
        list(client.chat.completions.create(model=code, messages=[], stream=True))
    return caught.value


@pytest.mark.parametrize("code", ["server_is_overloaded", "rate_limit_exceeded", "something_new"])
def test_an_error_event_in_a_stream(address, code):
    found = errtrace.classify(stream_error(address, code))
    assert (found.failure_class, found.code, found.dependency) == ("dependency", code, address)
    assert (found.cause, found.verdict) == ("body", "verify_first")


def test_a_refusal_is_left_to_its_response(address):
    error = stream_error(address, "refused")
    assert read_driver_error(error) is None
    assert errtrace.classify(error).status == 400


def test_stripe_says_not_to_retry_a_write_that_may_have_taken_effect(address):
    stripe, requests = pytest.importorskip("stripe"), pytest.importorskip("requests")
    responses = []
    with requests.Session() as session:
        session.hooks["response"].append(lambda response, **_: responses.append(response))
        client = stripe.StripeClient(
            "sk_test_made_up",
            base_addresses={"api": f"http://{address}"},
            http_client=stripe.RequestsClient(session=session),
        )
        with pytest.raises(stripe.APIError):
            client.v1.customers.create({"name": "A"})
    [response] = responses
    assert "Idempotency-Key" in response.request.headers
    found = errtrace.classify(response)
    assert (found.verdict, found.outcome, found.code) == ("verify_first", "unknown", "api_error")
