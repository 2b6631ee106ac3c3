"""What is recorded of WSGI applications that are extended, mounted, or called by a view."""

import asyncio
import contextvars
import functools

import flask
import httpx
import pytest
import werkzeug.test
from django.core.handlers.wsgi import WSGIHandler
from django.http import HttpResponse
from django.test import Client, RequestFactory, override_settings
from django.urls import path
from opentelemetry import baggage
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse
from starlette.routing import Mount, Route
from werkzeug.middleware.dispatcher import DispatcherMiddleware

import errtrace
import errtrace.testing
from tests.integrations.frameworks import apps, django_site, scenes


@pytest.fixture
def recorded(otel):
    """Lists each request's route and class."""
    with errtrace.testing.capture() as seen:
        yield lambda: [
            (each.route, each.diagnosis and each.diagnosis.failure_class) for each in seen.requests
        ]


def get(app, url, **options):
    return werkzeug.test.Client(app).get(url, buffered=True, **options)


def shop():
    app = flask.Flask("shop")
    app.add_url_rule("/do/<scene>", "do", lambda scene: scenes.play(scene))
    return app


def restful(**options):
    flask_restful = pytest.importorskip("flask_restful")

    class Scene(flask_restful.Resource):
        def get(self, scene):
            return scenes.play(scene)

    app = flask.Flask("shop")
    flask_restful.Api(app, **options).add_resource(Scene, "/<scene>")
    return errtrace.instrument(app)


def test_flask_restful(otel):
    app = restful()
    assert get(app, "/crash").json == {"message": "Internal Server Error"}
    exceptions = [event for event in otel.spans()[0].events if event.name == "exception"]
    assert [event.attributes["exception.type"] for event in exceptions] == ["RuntimeError"]
    assert get(app, "/conflict").status_code == 409
    assert otel.counts("errtrace.requests") == {"internal": 1, "conflict": 1}


def test_an_error_that_flask_restful_was_taught_keeps_its_answer(otel):
    with pytest.raises(Exception, match=r".") as raised:
        scenes.play("conflict")
    assert get(restful(errors={raised.type.__name__: {"status": 418}}), "/conflict").status_code == 418


@pytest.mark.parametrize("inside", [False, True])
def test_a_mounted_applications_route_has_the_mount_but_no_other_prefix(inside, recorded):
    app = shop()
    mounts = {"/v2": DispatcherMiddleware(shop(), {"/admin": shop()}), "/site": django_site.wsgi_app()}
    if inside:
        app.wsgi_app = DispatcherMiddleware(app.wsgi_app, mounts)
    served = errtrace.instrument(app if inside else DispatcherMiddleware(app, mounts))
    for url in ("/do/ok", "/v2/do/crash", "/v2/admin/do/conflict", "/site/do/crash"):
        get(served, url, base_url="http://testserver/tenant-7")
    assert recorded()[:3] == [
        ("/do/<scene>", None),
        ("/v2/do/<scene>", "internal"),
        ("/v2/admin/do/<scene>", "conflict"),
    ]
    assert [(route.partition("<")[0], kind) for route, kind in recorded()[3:]] == [("/site/do/", "internal")]


def test_a_plain_application_that_crashes_beside_flask_is_recorded(recorded):
    with pytest.raises(RuntimeError):
        get(errtrace.instrument(DispatcherMiddleware(shop(), {"/plain": apps.eager_wsgi})), "/plain/do/crash")
    assert recorded() == [(None, "internal")]


@pytest.mark.filterwarnings("ignore:starlette.middleware.wsgi")
def test_flask_inside_starlette(recorded):
    from starlette.middleware.wsgi import WSGIMiddleware

    inner = errtrace.instrument(shop())
    routes = [
        Route("/ask", lambda request: PlainTextResponse(get(inner, "/do/crash").status)),
        Mount("/{tenant}/old", WSGIMiddleware(inner)),
    ]
    transport = httpx.ASGITransport(errtrace.instrument(Starlette(routes=routes)))
    for url in ("/acme/old/do/crash", "/ask"):
        asyncio.run(transport.handle_async_request(httpx.Request("GET", f"http://test{url}")))
    assert recorded() == [
        ("/{tenant}/old/do/<scene>", "internal"),
        ("/do/<scene>", "internal"),
        ("/ask", None),
    ]


@pytest.mark.parametrize("scene", ["ok", "conflict", "crash"])
def test_a_request_that_a_flask_view_dispatches_is_not_taken_for_its_own(scene, recorded):
    app = shop()

    @app.get("/batch")
    def batch():
        with app.test_request_context(f"/do/{scene}"):
            try:
                first = app.full_dispatch_request().status_code
            except RuntimeError as error:
                first = app.handle_exception(error).status_code
        again = flask.Response.from_app(app, flask.request.environ | {"PATH_INFO": f"/do/{scene}"})
        return [first, again.status_code]

    status = {"ok": 200, "conflict": 409, "crash": 500}[scene]
    assert get(errtrace.instrument(app), "/batch").json == [status, status]
    assert recorded() == [("/batch", None)]


def batch(request):
    inner = WSGIHandler().get_response(RequestFactory().get("/crash"))
    return HttpResponse(
        f"{inner.status_code} {Client(raise_request_exception=False).get('/crash').status_code}"
    )


urlpatterns = [path("batch", batch), path("crash", lambda request: scenes.play("crash"))]


def test_a_request_that_a_django_view_dispatches_is_not_taken_for_its_own(recorded):
    app = errtrace.instrument(django_site.wsgi_app())
    with override_settings(ROOT_URLCONF=__name__):
        assert get(app, "/batch", base_url="http://testserver").text == "500 500"
    assert recorded() == [("/crash", "internal"), ("/batch", None)]


def test_a_socket_that_is_taken_over_is_no_failure(recorded):
    def tunnel(environ, start_response):
        raise StopIteration

    handshake = {"Upgrade": "WebSocket", "Sec-WebSocket-Key": "key"}
    assert (
        "x-request-id" not in get(errtrace.instrument(apps.plain_wsgi), "/do/ok", headers=handshake).headers
    )
    with pytest.raises(StopIteration):
        errtrace.instrument(tunnel)({"gunicorn.socket": None}, None)
    assert recorded() == []


def test_baggage_is_not_inherited_from_a_finished_request(otel):
    contexts = []

    @errtrace.instrument
    def app(environ, start_response):
        contexts.append(contextvars.copy_context())
        start_response("200 OK", [])
        return [str(baggage.get_baggage("user")).encode()]

    assert get(app, "/", headers={"baggage": "user=ann"}).text == "ann"
    assert contexts[0].run(get, app, "/").text == "None"


async def factory(argv=None):
    pass


async def rsgi(scope, protocol):
    pass


@pytest.mark.parametrize("app", [factory, functools.partial(factory), rsgi, lambda scope: 0])
def test_what_is_neither_wsgi_nor_asgi_is_left_alone(app, otel):
    assert errtrace.instrument(app) is app
