"""A user's hook that raises, or a fault in one step of errtrace's, costs no more than that step."""

import pytest
import structlog
from opentelemetry.sdk.trace import SpanProcessor

import errtrace
from errtrace.inbound import exchange, report, request, responses, routes
from errtrace.rules import explain
from errtrace.telemetry.metrics import Instruments
from tests.integrations.frameworks import scenes

SOME = pytest.mark.parametrize("framework", ["starlette", "fastapi", "flask", "django-asgi", "wsgi"])


def fail(*args, **options):
    raise ZeroDivisionError


def statuses(site):
    answers = [site.get(f"/do/{scene}") for scene in ("ok", "conflict", "crash")]
    assert all("x-request-id" in response.headers for response in answers)
    assert not any(isinstance(error, ZeroDivisionError) for error in site.escaped)
    return [response.status_code for response in answers]


@SOME
@pytest.mark.parametrize("hook", ["on_start", "on_end", "log"])
def test_a_hook_that_raises(framework, hook, start, otel, faults, caplog):
    if hook == "log":
        structlog.configure(processors=[fail])
    else:
        # FastAPI's own span would meet the broken processor too.
        framework = framework.replace("fastapi", "starlette")
        otel.tracer_provider.add_span_processor(type("Broken", (SpanProcessor,), {hook: fail})())
    assert statuses(start(framework)) == [200, 409, 500]
    assert otel.counts("errtrace.requests") == {"none": 1, "conflict": 1, "internal": 1}
    # From 1.46 the SDK itself catches, and logs, what a span processor raises.
    assert "ZeroDivisionError" in caplog.text
    faults.clear()


@pytest.mark.parametrize("framework", ["starlette", "flask", "django-asgi"])
@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (routes, "_read_excluded_urls"),
        (request.Request, "repeatable"),
        (request.Request, "budget"),
        (exchange, "render"),
        (exchange.Exchange, "wrote"),
        (responses, "advise"),
        (explain, "declared_meaning"),
        (report, "failure_attributes"),
        (report, "log_failure"),
        (Instruments, "request_succeeded"),
        (Instruments, "request_took"),
    ],
)
def test_a_fault_loses_neither_the_id_nor_the_span(framework, owner, name, start, otel, faults, monkeypatch):
    monkeypatch.setattr(owner, name, fail)
    assert statuses(start(framework)) in ([200, 409, 500], [200, 500, 500])
    assert len(otel.spans()) == 3
    assert faults
    faults.clear()


class Hostile(Exception):
    code = property(fail)
    __str__ = fail

    def __bool__(self):
        return False


@pytest.mark.parametrize("framework", ["starlette", "flask", "wsgi"])
def test_hostile_values(framework, start, otel, faults, monkeypatch):
    def scene():
        errtrace.annotate(bad=Hostile(), nan=float("nan"), huge=2**70, fine=1)
        errtrace.record("not an exception")
        raise Hostile

    monkeypatch.setitem(scenes.SCENES, "hostile", scene)
    errtrace.register(Hostile, "conflict")
    assert start(framework).get("/do/hostile").json()["status"] == 500
    (event,) = otel.logs
    assert [event[f"annotation_{name}"] for name in ("nan", "huge", "fine")] == ["nan", str(2**70), 1]
    faults.clear()
