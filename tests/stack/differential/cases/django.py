"""Django, under both protocols."""

from tests.stack.differential.case import SCENES, Ask, Watch, play, saw, site
from tests.stack.differential.cases.wsgi import Export, unit_of_work

urlpatterns = []


class Middleware:
    def __init__(self, get_response):
        self.get_response = get_response

    def __call__(self, request):
        with Watch("middleware"):
            response = self.get_response(request)
        saw("response", [type(response), response.status_code])
        response["X-Own"] = "kept"
        return response

    def process_exception(self, request, exception):
        saw("process_exception", type(exception))


def _signalled(sender, **details):
    saw("got_request_exception")


def configure():
    from django import http, urls
    from django.conf import settings
    from django.core.signals import got_request_exception
    from django.test import RequestFactory
    from django.views.decorators.csrf import csrf_protect

    if settings.configured:
        return

    def do(request, scene):
        with Watch("view"):
            return http.HttpResponse(play(scene))

    def batch(request):
        return urls.resolve("/do/ok").func(RequestFactory().get("/do/ok"), "ok")

    settings.configure(
        REST_FRAMEWORK={"UNAUTHENTICATED_USER": None},
        ROOT_URLCONF=__name__,
        USE_I18N=False,
        ALLOWED_HOSTS=["*"],
        SECRET_KEY="test",
        MIDDLEWARE=[f"{__name__}.Middleware"],
    )
    got_request_exception.connect(_signalled)
    from rest_framework import exceptions, response, views

    class Api(views.APIView):
        authentication_classes = permission_classes = ()

        def get(self, request, scene):
            if scene == "refuse":
                raise exceptions.ValidationError({"price": "too low"})
            return response.Response(play(scene))

    urlpatterns.extend(
        [
            urls.path("api/<scene>", Api.as_view()),
            urls.path("do/<scene>", do),
            urls.re_path(r"^old/(?P<scene>\w+)/?$", do),
            urls.path("form", csrf_protect(lambda request: http.HttpResponse())),
            urls.path("host", lambda request: http.HttpResponse(request.get_host())),
            urls.path("batch", batch),
            urls.path("body", lambda request: http.HttpResponse(request.body)),
            urls.path("file", lambda request: http.FileResponse(Export(), filename="export.csv")),
            urls.path("stream", lambda request: http.StreamingHttpResponse(iter("ab"))),
        ]
    )


ASKS = (*SCENES, Ask("/body", body=b"sent"), Ask("/stream"), Ask("/batch"), Ask("/missing", 404))
ASKS += (Ask("/api/ok"), Ask("/api/refuse", 400), Ask("/api/crash", 500, crash=True))
ASKS += (Ask("/old/ok"), Ask("/form", 403, body=b""), Ask("/host", 400, headers={"Host": "no_such"}))


@site("wsgi", *ASKS, Ask("/file"))
def wsgi():
    from django.core.wsgi import get_wsgi_application

    configure()
    return get_wsgi_application()


@site("wsgi", Ask("/do/ok"))
def response_read_by_middleware():
    from django.http import HttpResponse

    from tests.stack.differential.hosts import instrumented

    app = unit_of_work(instrumented(wsgi()))

    def middleware(environ, start_response):
        response = app(environ, start_response)
        saw("response", [isinstance(response, HttpResponse), response["X-Own"], "X-Own" in response])
        saw("read twice", [list(response), list(response), bytes(response)])
        return response

    return middleware


@site("asgi", *ASKS)
def asgi():
    from django.core.asgi import get_asgi_application

    configure()
    return get_asgi_application()
