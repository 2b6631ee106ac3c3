"""PEP 3333, Flask's and Django's own ways, and their test clients."""

import asyncio
import io
import json
from wsgiref.util import FileWrapper, setup_testing_defaults

import flask
import pytest
import werkzeug.exceptions
import werkzeug.test
from django.core.signals import got_request_exception
from django.http import HttpResponse
from django.test import AsyncClient, Client, override_settings
from opentelemetry import trace
from rest_framework.response import Response
from rest_framework.test import APIClient
from werkzeug.middleware.dispatcher import DispatcherMiddleware

import errtrace
from errtrace.integrations.frameworks.wsgi.upload import Upload
from tests.integrations.frameworks import apps, django_site, scenes
from tests.support.service import GUNICORN, service
from tests.support.telemetry import CLASS

TEXT = [("Content-Type", "text/plain")]


def call(app, **given):
    environ, statuses = dict(given), []
    setup_testing_defaults(environ)
    return errtrace.instrument(app)(environ, lambda status, *rest: statuses.append(status)), statuses


class Body:
    closed = 0

    def __init__(self, *steps):
        self.steps = steps

    def __iter__(self):
        return (step() for step in self.steps)

    def __len__(self):
        return len(self.steps)

    def close(self):
        self.closed += 1


@pytest.mark.parametrize("steps", [[], [bytes], [lambda: 1 / 0], [lambda: b"a", lambda: 1 / 0]])
def test_the_body_is_closed_once_whatever_happens(steps, start, otel):
    body = Body(*steps)

    def app(environ, start_response):
        start_response("200 OK", TEXT)
        return body

    start("wsgi", app).get("/")
    assert (body.closed, len(otel.spans())) == (1, 1)


def test_a_server_can_still_measure_a_body_and_send_a_file(otel):
    def serving(body):
        return lambda environ, start_response: start_response("200 OK", TEXT) and body

    listed, file = [b"a"], FileWrapper(io.BytesIO(b"a"))
    assert call(serving(listed))[0] is listed
    assert call(serving(file), **{"wsgi.file_wrapper": FileWrapper})[0] is file
    assert len(call(serving(Body(bytes)))[0]) == 1
    assert not hasattr(call(serving(iter(listed)))[0], "__len__")


def test_a_crash_after_start_response_replaces_it(otel):
    def lazy(environ, start_response):
        start_response("200 OK", TEXT)
        yield scenes.play("conflict")

    body, statuses = call(lazy)
    assert (json.loads(b"".join(body))["code"], statuses) == ("REVIEW_EXISTS", ["409 Conflict"])


def test_write_goes_straight_to_the_client(start, otel):
    def app(environ, start_response):
        start_response("200 OK", TEXT)(b"written")
        raise RuntimeError

    assert (start("wsgi", app).get("/").text, otel.counts("errtrace.requests")) == (
        "written",
        {"internal": 1},
    )


def test_a_generators_own_span_stays_current_between_chunks(start, otel):
    def app(environ, start_response):
        start_response("200 OK", TEXT)
        with trace.get_tracer("own").start_as_current_span("rows"):
            yield b"in "
            yield trace.get_current_span().name.encode()

    assert start("wsgi", app).get("/").text == "in rows"


@pytest.mark.parametrize(
    "read",
    [
        lambda stream: stream.read(),
        lambda stream: stream.read(4) + stream.read(4) + stream.read(4),
        lambda stream: b"".join(stream),
        lambda stream: bytes(held[: stream.readinto(held)]) if (held := bytearray(99)) else b"",
    ],
)
def test_every_way_of_reading_notices_a_short_body(read):
    def watched(promised):
        environ = {"wsgi.input": io.BufferedReader(io.BytesIO(b"one\ntwo\n3"))}
        upload = Upload(environ, promised)
        return environ["wsgi.input"], upload

    for promised, short in ((9, False), (20, True)):
        stream, upload = watched(promised)
        assert (read(stream), upload.cut_off) == (b"one\ntwo\n3", short)
    stream, upload = watched(9)
    assert (stream.readline(), stream.read(2), upload.cut_off) == (b"one\n", b"tw", False)
    assert (len(stream.readlines()), stream.read(), upload.cut_off) == (2, b"", False)


def test_test_clients_still_raise(otel):
    tested = apps.flask_app()
    tested.testing = True
    errtrace.instrument(django_site.wsgi_app())
    clients = [werkzeug.test.Client(errtrace.instrument(app)) for app in (apps.plain_wsgi, tested)]
    for client in (*clients, Client()):
        assert client.get("/do/conflict").status_code == 409
        with pytest.raises(RuntimeError):
            client.get("/do/crash")
    assert otel.counts("errtrace.requests") == {"conflict": 3, "internal": 3}


def test_flasks_hooks_see_what_they_always_saw(start, otel):
    app, torn = apps.flask_app(), []
    app.secret_key = "test"
    app.before_request(lambda: flask.session.update(seen=True))
    app.teardown_request(torn.append)
    response = start("flask", app).get("/do/crash")
    assert (response.json()["status"], "session=" in response.headers["set-cookie"]) == (500, True)
    assert [type(error) for error in torn] == [RuntimeError]


def test_flasks_own_handlers_win(start, otel):
    class Drawn(werkzeug.exceptions.BadGateway):
        def get_body(self, *args):
            return "drawn"

    app = apps.flask_app()
    app.add_url_rule("/drawn", "drawn", lambda: scenes.throw(Drawn()))
    app.register_error_handler(500, lambda error: "sorry")
    site = start("flask", app)
    assert [site.get(path).text for path in ("/do/crash", "/drawn")] == ["sorry", "drawn"]
    app = apps.flask_app()
    app.register_error_handler(Exception, lambda error: ("sorry", 500))
    site = start("flask", app)
    assert (site.get("/do/crash").text, site.get("/do/gone").status_code) == ("sorry", 410)
    assert otel.counts("errtrace.requests") == {"internal": 2, "dependency": 1, "not_found": 1}


def test_what_flask_propagates_is_answered_unless_a_debugger_wants_it(start):
    app = apps.flask_app()
    app.config["PROPAGATE_EXCEPTIONS"] = True
    site = start("flask", app)
    assert (site.get("/do/crash").json()["status"], len(site.escaped)) == (500, 1)
    app.debug = True
    assert (site.get("/do/crash").headers["content-type"], len(site.escaped)) == ("text/plain", 2)


def test_a_failure_on_close_is_recorded_on_its_own(start, otel):
    app = apps.flask_app()
    app.after_request(lambda response: response.call_on_close(scenes.SCENES["crash"]) and response)
    site = start("flask", app)
    assert (site.get("/do/ok").text, len(site.escaped)) == ("fine", 1)
    assert otel.counts("errtrace.requests") == {"none": 1}
    assert [event["event"] for event in otel.logs] == ["background_task_failed"]


def test_middleware_around_flask_and_requests_inside_it(start, otel):
    app = apps.flask_app()
    app.add_url_rule("/batch", "batch", lambda: werkzeug.test.Client(app).get("/do/conflict").status)
    site = start("wsgi", DispatcherMiddleware(app, {"/plain": apps.plain_wsgi}))
    assert all(len(site.get(path).headers.get_list("x-request-id")) == 1 for path in ("/plain/x", "/batch"))
    assert [span.attributes.get(CLASS) for span in otel.spans()] == ["not_found", "conflict", None]


@pytest.mark.parametrize("framework", ["django-wsgi", "django-asgi"])
def test_djangos_signal_and_middleware_see_a_crash(framework, start):
    signals = []

    def note(sender, **details):
        signals.append(sender)

    got_request_exception.connect(note)
    site = start(framework)
    assert [site.get(f"/do/{name}").headers["x-middleware"] for name in ("crash", "gone")] == ["seen"] * 2
    assert len(signals) == 1
    denied = start(framework, responses="uniform").get("/denied")
    assert (denied.json()["code"], scenes.SECRET in denied.text) == ("FORBIDDEN", False)


class OwnView(django_site.Rest):
    handler500 = staticmethod(lambda request: HttpResponse("sorry", status=500))


def own_handler(error, context):
    return Response("sorry", 503) if hasattr(error, "status_code") else None


LOADERS = {"loaders": [("django.template.loaders.locmem.Loader", {"500.html": "sorry"})]}
TEMPLATES = [{"BACKEND": "django.template.backends.django.DjangoTemplates", "OPTIONS": LOADERS}]
REST = django_site.SETTINGS["REST_FRAMEWORK"] | {"EXCEPTION_HANDLER": f"{__name__}.own_handler"}


@pytest.mark.parametrize(
    ("settings", "path", "text"),
    [
        ({"ROOT_URLCONF": OwnView}, "/do/crash", "sorry"),
        ({"TEMPLATES": TEMPLATES}, "/do/crash", "sorry"),
        ({"DEBUG": True}, "/do/crash", "Traceback"),
        ({"REST_FRAMEWORK": REST}, "/abort/503", "sorry"),
    ],
)
def test_djangos_own_handlers_win(settings, path, text, start):
    site = start("drf", responses="uniform")
    with override_settings(**settings):
        assert text in site.get(path).text
        assert site.get("/do/gone").json()["status"] == 410


def test_djangos_test_clients(start, otel):
    start("drf", responses="uniform")
    response = APIClient().get("/abort/409")
    assert response.data == response.json()
    assert response.data["request_id"] == response["X-Request-ID"]
    assert asyncio.run(AsyncClient().get("/do/gone")).json()["code"] == "GONE"
    assert otel.counts("errtrace.requests") == {"conflict": 1, "not_found": 1}


@pytest.mark.parametrize("app", ["apps:flask_app()", "django_site:wsgi_app()", "apps:eager_wsgi"])
def test_under_errtrace_run_and_gunicorn(app, tmp_path):
    with service(tmp_path, f"{GUNICORN} tests.integrations.frameworks.{app}") as running:
        assert running.client.get("/do/ok").text == "fine"
        for scene, status in (("conflict", 409), ("crash", 500)):
            response = running.client.get(f"/do/{scene}")
            assert (response.status_code, response.headers["content-type"]) == (
                status,
                "application/problem+json",
            )
            assert response.headers["x-request-id"] == response.json()["request_id"]
    assert "errtrace step" not in running.log.read_text()
