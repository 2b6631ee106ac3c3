"""Flask, and the extensions that replace its handlers or take its socket."""

from tests.stack.differential.case import SCENES, Ask, Watch, play, saw, site
from tests.stack.differential.cases.telemetry import own_tracing
from tests.stack.differential.cases.wsgi import Export, copies, unit_of_work


def shop(**config):
    import flask

    app = flask.Flask("shop")
    app.config.update(config)
    app.before_request(lambda: saw("before_request"))
    app.after_request(lambda response: saw("after_request", response.status_code) or response)
    app.teardown_request(lambda error: saw("teardown_request", type(error)))
    app.teardown_appcontext(lambda error: saw("teardown_appcontext", type(error)))
    flask.got_request_exception.connect(_signalled, app)

    @app.get("/do/<scene>")
    def do(scene):
        flask.after_this_request(lambda response: response.headers.add("X-Own", "kept") or response)
        with Watch("view"):
            return play(scene)

    @app.post("/form")
    def form():
        saw("copies", copies(flask.request.environ))
        return flask.request.form.to_dict()

    @app.get("/file")
    def file():
        return flask.send_file(Export(), "text/csv")

    @app.get("/stream")
    def stream():
        response = flask.Response(flask.stream_with_context(flask.request.path for _ in range(2)))
        response.call_on_close(lambda: saw("closed"))
        return response

    @app.get("/batch")
    def batch():
        with app.test_request_context("/do/ok"):
            first = app.full_dispatch_request().status_code
        return [first, app.test_client().get("/missing").status_code]

    return app


def _signalled(sender, exception, **details):
    saw("got_request_exception", type(exception))


FORM = Ask("/form", body=b"a=1&b=2", headers={"Content-Type": "application/x-www-form-urlencoded"})


@site("wsgi", *SCENES, FORM, Ask("/file"), Ask("/stream"), Ask("/batch"), Ask("/missing", 404))
def alone():
    return shop()


@site("wsgi", *SCENES)
def propagating():
    return shop(PROPAGATE_EXCEPTIONS=True)


@site("wsgi", *SCENES, Ask("/file"), Ask("/stream"))
def propagating_to_middleware():
    from tests.stack.differential.hosts import instrumented

    app = instrumented(shop(PROPAGATE_EXCEPTIONS=True))
    app.wsgi_app = unit_of_work(app.wsgi_app)
    return unit_of_work(app)


@site(
    "wsgi", Ask("/v2/do/ok"), Ask("/v2/do/crash", 500, crash=True), Ask("/v2/do/conflict", 500, declared=409)
)
def mounted():
    from werkzeug.middleware.dispatcher import DispatcherMiddleware

    return DispatcherMiddleware(shop(), {"/v2": shop()})


@site("wsgi", *SCENES)
def propagating_behind_a_proxy():
    from werkzeug.middleware.proxy_fix import ProxyFix

    return ProxyFix(shop(PROPAGATE_EXCEPTIONS=True))


@site("wsgi", *SCENES, Ask("/missing", 404))
def traced():
    from opentelemetry.instrumentation.flask import FlaskInstrumentor

    app = shop()
    FlaskInstrumentor.instrument_app(app, tracer_provider=own_tracing())
    return app


@site(
    "wsgi",
    Ask("/api/ok"),
    Ask("/api/crash", 500),
    Ask("/api/conflict", 500, declared=409),
    Ask("/api/no", 403),
)
def restful():
    import flask_restful

    class Scene(flask_restful.Resource):
        def get(self, scene):
            return flask_restful.abort(403, why="no") if scene == "no" else play(scene)

    app = shop()
    flask_restful.Api(app).add_resource(Scene, "/api/<scene>")
    return app


def chat(port, path, headers):
    from websockets.sync.client import connect

    with connect(f"ws://127.0.0.1:{port}{path}", additional_headers=headers, proxy=None) as socket:
        socket.send("hello")
        return list(socket), socket.close_code, sorted(socket.response.headers)


@site("wsgi", Ask("/chat", talk=chat, servers=("gunicorn",)))
def sock():
    import flask_sock

    app = shop()

    @flask_sock.Sock(app).route("/chat")
    def echo(socket):
        socket.send(socket.receive())

    return app
