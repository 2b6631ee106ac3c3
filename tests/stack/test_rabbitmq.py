"""Queuing a Celery task on a real RabbitMQ: its refusals, its silences and kombu's retries."""

import socket
import uuid

import flask
import pytest
from opentelemetry.trace import SpanKind

import errtrace
from tests.support.databases import rabbitmq_server
from tests.support.remotes import Relay
from tests.support.telemetry import facts

celery = pytest.importorskip("celery")
kombu = pytest.importorskip("kombu")

PRIVATE, LARGEST = "Wilhelmina", 10_000
EFFECT = "rabbitmq: publish send_receipt"
READING = ("failure.class", "failure.cause", "failure.code", "outcome", "retry.verdict")
BUDGET = ("timeout.phase", "timeout.budget_ms", "timeout.source")


@pytest.fixture(scope="module")
def rabbitmq():
    with rabbitmq_server(f"max_message_size = {LARGEST}") as server:
        yield server


@pytest.fixture
def relay(rabbitmq):
    with Relay(rabbitmq.port) as relay:
        relay.marker, relay.url = b"send_receipt", f"amqp://127.0.0.1:{relay.port}"
        yield relay


@pytest.fixture
def queue():
    return uuid.uuid4().hex


@pytest.fixture
def send(otel, queue):
    """Queue a task in a request that then crashes. Returns the facts of the call and of the request."""

    def send(url, argument=PRIVATE, *, settings=(), transport=(), **options):
        errtrace.instrument()
        site = flask.Flask(__name__)

        @site.post("/orders")
        def order():
            app.send_task("send_receipt", (argument,), **options)
            raise KeyError

        with celery.Celery(broker=url, task_default_queue=queue, set_as_current=False) as app:
            app.conf.broker_transport_options = {"max_retries": 0, "confirm_publish": True, **dict(transport)}
            app.conf.update(dict(settings))
            site.test_client().post("/orders")
        assert all(PRIVATE not in span.to_json() for span in otel.spans())
        (call,) = otel.spans(SpanKind.PRODUCER)
        return facts(call), facts(otel.server())

    return send


def pick(found, names):
    return tuple(found.get(name) for name in names)


def effects(request):
    return {name: value for name, value in request.items() if name in ("effects.applied", "effects.unknown")}


@pytest.mark.parametrize("confirmed", [True, False])
def test_a_message_that_is_sent_is_an_effect(send, rabbitmq, confirmed):
    call, request = send(rabbitmq.url, transport={"confirm_publish": confirmed})
    assert "failure.class" not in call
    assert effects(request) == {"effects.applied": (EFFECT,)}


@pytest.mark.parametrize("retry", [True, False])
@pytest.mark.parametrize(
    ("scene", "failure_class", "code", "verdict"),
    [
        ("wrong password", "authentication", "403", "reauthenticate"),
        ("no such virtual host", "authorization", "530", "never"),
        ("queue declared otherwise", "dependency", "406", "never"),
        ("queue held by another connection", "dependency", "405", "backoff"),
        ("message too large", "validation", "406", "never"),
        ("queue full", "dependency", "nack", "backoff"),
    ],
)
def test_a_refusal_is_read_by_its_code(send, rabbitmq, queue, retry, scene, failure_class, code, verdict):
    url, argument, settings = rabbitmq.url, PRIVATE, {}
    with kombu.Connection(url) as other:
        match scene:
            case "wrong password":
                url = url.replace("//", f"//guest:{PRIVATE}@")
            case "no such virtual host":
                url += "/gone"
            case "queue declared otherwise":
                kombu.Queue(queue, max_length=5)(other).declare()
            case "queue held by another connection":
                kombu.Queue(queue, exclusive=True)(other).declare()
            case "message too large":
                argument = "x" * LARGEST
            case "queue full":
                full = {"x-max-length": 0, "x-overflow": "reject-publish"}
                settings = {"task_queues": [kombu.Queue(queue, routing_key=queue, queue_arguments=full)]}
        call, request = send(url, argument, settings=settings, retry=retry)
    assert pick(call, READING) == (failure_class, "status", code, "not_applied", verdict)
    # None of these is the fault of the service's own client.
    assert pick(request, ("failure.class", "dependency.name")) == ("dependency", "rabbitmq")
    assert not effects(request)


def test_a_silent_broker_is_a_connect_timeout(send):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"amqp://127.0.0.1:{silent.getsockname()[1]}"
        call, request = send(url, settings={"broker_connection_timeout": 0.2})
    assert pick(call, READING) == ("dependency", "timeout", None, "not_applied", "backoff")
    assert pick(call, BUDGET) == ("connect", 200, "set")
    assert not effects(request)


@pytest.mark.parametrize(
    "limit", [{"confirm_timeout": 0.5}, {"timeout": 0.5}, {"transport": {"read_timeout": 0.5}}], ids=str
)
def test_a_confirmation_that_never_comes(send, relay, limit):
    relay.loses, relay.lingers = "reply", 2
    call, request = send(relay.url, retry=False, **limit)
    assert pick(call, READING) == ("dependency", "timeout", None, "unknown", "verify_first")
    assert pick(call, BUDGET) == ("read", 500, "set")
    assert effects(request) == {"effects.unknown": (f"{EFFECT}, read timeout",)}


def test_a_connection_lost_before_the_confirmation(send, relay):
    relay.loses = "reply"
    call, request = send(relay.url, retry=False)
    assert pick(call, READING) == ("dependency", "reset", None, "unknown", "verify_first")
    assert effects(request) == {"effects.unknown": (f"{EFFECT}, reset",)}


def test_a_second_try_that_gets_through_is_a_success(send, relay):
    relay.loses = "request"
    call, request = send(relay.url)
    assert "failure.class" not in call
    assert effects(request) == {"effects.applied": (EFFECT,)}


def test_a_refused_connection_does_not_undo_an_earlier_try(send, rabbitmq, relay, queue):
    relay.loses = "reply"
    call, request = send(relay.url, retry_policy={"errback": lambda *_: relay.close(), "max_retries": 1})
    assert pick(call, READING) == ("dependency", "refused", None, "unknown", "verify_first")
    assert list(effects(request)) == ["effects.unknown"]
    with kombu.Connection(rabbitmq.url) as broker:
        assert broker.channel().queue_declare(queue, passive=True).message_count == 1
