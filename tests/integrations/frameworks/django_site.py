"""The same service for Django and Django REST framework. This module is the URLconf of the first."""

import asyncio
from contextlib import ExitStack

import django
from django.conf import settings

SETTINGS = {
    "ROOT_URLCONF": __name__,
    "ALLOWED_HOSTS": ["testserver", "127.0.0.1"],
    "SECRET_KEY": "test",
    "MIDDLEWARE": ["django.middleware.common.CommonMiddleware", f"{__name__}.Owning"],
    "REST_FRAMEWORK": {"UNAUTHENTICATED_USER": None, "DEFAULT_AUTHENTICATION_CLASSES": []},
}
if not settings.configured:
    settings.configure(LOGGING_CONFIG=None, USE_TZ=True, **SETTINGS)
django.setup()

# ruff: noqa: E402
from django.core.exceptions import PermissionDenied
from django.core.handlers.asgi import ASGIHandler
from django.core.handlers.wsgi import WSGIHandler
from django.http import HttpResponse, StreamingHttpResponse
from django.urls import path
from django.utils.deprecation import MiddlewareMixin
from django.views import View
from rest_framework import exceptions, serializers
from rest_framework.decorators import api_view
from rest_framework.response import Response

from tests.integrations.frameworks import scenes
from tests.integrations.frameworks.apps import BOTH, KEPT


class Owning(MiddlewareMixin):
    def process_request(self, request):
        return HttpResponse("stopped early", status=403) if "stop" in request.GET else None

    def process_exception(self, request, error):
        return HttpResponse("mine", status=418) if isinstance(error, scenes.Owned) else None

    def process_response(self, request, response):
        response["X-Middleware"] = "seen"
        return response


def do(request, name):
    return HttpResponse(scenes.play(name))


def stream(request, name):
    async def later(chunks):
        while chunk := await asyncio.to_thread(next, chunks, None):
            yield chunk

    chunks = scenes.chunks(name)
    return StreamingHttpResponse(later(chunks) if hasattr(request, "scope") else chunks)


def answer(request, status):
    return HttpResponse("as it is", status=status)


class Upload(View):
    def post(self, request):
        return HttpResponse(scenes.count(request.body))


def rest_abort(request, status):
    error = exceptions.APIException("its own words")
    error.status_code, error.wait, error.auth_header = status, 30, "Basic"
    request.parser_context["view"].headers["Set-Cookie"] = KEPT["Set-Cookie"]
    raise error


class Item(serializers.Serializer):
    price = serializers.IntegerField(min_value=1)
    sku = serializers.CharField(max_length=3)


class Order(serializers.Serializer):
    email = serializers.EmailField()
    note = serializers.CharField()
    items = Item(many=True)


def order(request):
    Order(data=request.data).is_valid(raise_exception=True)
    return Response()


urlpatterns = [
    path("do/<name>", do),
    path("stream/<name>", stream),
    path("upload", Upload.as_view()),
    path("answer/<int:status>", answer),
    path("denied", lambda request: scenes.throw(PermissionDenied(scenes.SECRET))),
]


class Rest:
    urlpatterns = (
        path("do/<name>", api_view(BOTH)(do)),
        path("stream/<name>", api_view(BOTH)(stream)),
        path("upload", api_view(["POST"])(lambda request: Response(len(request.data)))),
        path("abort/<int:status>", api_view(BOTH)(rest_abort)),
        path("answer/<int:status>", api_view(BOTH)(answer)),
        path("orders", api_view(["POST"])(order)),
    )


#: Django leaves a request's body open when its stream crashes.
bodies = ExitStack()


class Handler(ASGIHandler):
    async def read_body(self, receive):
        return bodies.enter_context(await super().read_body(receive))


wsgi_app, asgi_app = WSGIHandler, Handler
