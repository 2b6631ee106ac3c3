"""Celery in this process: queuing, eager tasks, and contrib's instrumentation beside errtrace."""

import uuid

import flask
import pytest
from opentelemetry.trace import SpanKind

import errtrace
from tests.support.programs import free_port
from tests.support.telemetry import facts

celery = pytest.importorskip("celery")
contrib = pytest.importorskip("opentelemetry.instrumentation.celery")


@pytest.fixture(params=["alone", "contrib first", "contrib last"])
def app(request, otel):
    theirs = contrib.CeleryInstrumentor()
    if request.param == "contrib first":
        theirs.instrument()
    errtrace.instrument()
    if request.param == "contrib last":
        theirs.instrument()
    with celery.Celery(broker="memory://", task_default_queue=uuid.uuid4().hex) as app:
        yield app
    if request.param != "alone":
        theirs.uninstrument()


def serve(handler):
    site = flask.Flask(__name__)
    site.post("/orders")(handler)
    return site.test_client().post("/orders", headers={"x-request-id": "r-1"})


def fine():
    return 1


def crash():
    raise KeyError("sku")


def waiting(app):
    with app.connection_for_read() as broker, broker.SimpleQueue(app.conf.task_default_queue) as queue:
        message = queue.get_nowait()
        message.ack()
        return message


def test_queuing_is_one_call_and_an_effect(app, otel):
    def order():
        app.send_task("send_receipt", ("Wilhelmina",), headers={"tenant": "a"})
        raise KeyError

    serve(order)
    (publish,), headers = otel.spans(SpanKind.PRODUCER), waiting(app).headers
    assert facts(otel.server())["effects.applied"] == ("memory: publish send_receipt",)
    assert otel.counts("errtrace.callouts", "errtrace.dependency.name") == {"memory": 1}
    assert (headers["tenant"], headers["errtrace_request_id"]) == ("a", "r-1")
    assert headers["traceparent"].split("-")[2] == f"{publish.context.span_id:016x}"
    assert facts(publish)["dependency.name"] == "memory"
    assert "Wilhelmina" not in publish.to_json()


def test_a_broker_that_is_down_is_blamed(app, otel):
    app.conf.update(broker_url=f"amqp://127.0.0.1:{free_port()}", task_publish_retry=False)
    app.conf.broker_transport_options = {"max_retries": 0}

    def order():
        app.send_task("send_receipt")

    assert serve(order).status_code == 502
    (publish,), request = otel.spans(SpanKind.PRODUCER), facts(otel.server())
    assert (request["dependency.name"], request["failure.cause"]) == ("rabbitmq", "refused")
    assert (facts(publish)["outcome"], "effects.unknown" in request) == ("not_applied", False)


def test_an_argument_that_cannot_be_encoded_is_our_bug_and_no_effect(app, otel):
    def order():
        app.send_task("send_receipt", (object(),))

    serve(order)
    request = facts(otel.server())
    assert (request["failure.class"], "effects.unknown" in request) == ("internal", False)


def test_an_eager_task_is_a_job_inside_its_request(app, otel):
    app.conf.task_always_eager = True

    @app.task(name="pack", autoretry_for=(KeyError,), max_retries=1, shared=False)
    def pack():
        raise KeyError

    def order():
        pack.delay()
        return errtrace.request_id(), 202

    assert serve(order).text == "r-1"
    jobs = otel.spans(SpanKind.CONSUMER)
    assert [(facts(j)["request_id"], facts(j)["retry.count"], facts(j)["job.final"]) for j in jobs] == [
        ("r-1", 0, False),
        ("r-1", 1, True),
    ]
    assert {job.parent.span_id for job in jobs} == {otel.server().context.span_id}
    assert (otel.counts("errtrace.requests"), otel.counts("errtrace.jobs")) == ({"none": 1}, {"internal": 2})


def test_an_exception_that_the_caller_is_handling_is_not_the_tasks(app, otel):
    try:
        raise KeyError
    except KeyError:
        app.task(fine, shared=False).apply()
    assert otel.counts("errtrace.jobs") == {"none": 1}


def test_an_exception_that_a_task_declares_is_no_crash(app, otel):
    app.task(crash, throws=(KeyError,), shared=False).apply()
    assert otel.counts("errtrace.jobs") == {"domain": 1}


def test_a_failure_is_kept_although_the_applications_sampler_dropped_its_request(app, otel):
    from celery.app.trace import trace_task

    message = {"traceparent": f"00-{'a' * 32}-{'b' * 16}-00", "id": "t-1"}
    for body in (fine, crash):
        trace_task(app.task(body, name=body.__name__, shared=False), "t-1", (), {}, message, app=app)
    (job,) = otel.spans()
    assert (job.context.trace_id, facts(job)["job.name"]) == (int("a" * 32, 16), "crash")
    assert facts(job)["request_id"] == "t-1"
