"""Django, under WSGI, ASGI and its test client, and Django REST framework.

Django's own exception handling runs as ever, with its signal and its log line. Only the stock page
that it ends with is rewritten, in place, before the application's middleware sees it.
"""

import json
import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

from errtrace.inbound.exchange import KEY, Exchange, current_exchange
from errtrace.inbound.responses import Answer
from errtrace.integrations.frameworks import asgi, wsgi
from errtrace.integrations.frameworks.dispatch import Dispatch, MountedRoute, is_inner
from errtrace.integrations.frameworks.regex_routes import readable
from errtrace.rules.refusals import CSRF_FAILED, is_refusal
from errtrace.rules.transport import type_names
from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch

_CONTRIB = "opentelemetry.instrumentation.django."
_TESTED = "errtrace.tested"


def install(base: ModuleType) -> None:
    patch(base.BaseHandler, "get_response", _responding)
    patch(base.BaseHandler, "get_response_async", _responding_async)
    patch(base.BaseHandler, "resolve_request", _resolving)
    patch(base.BaseHandler, "process_exception_by_middleware", _processing)
    patch(sys.modules["django.core.handlers.exception"], "response_for_exception", _converting)
    patch(import_module("django.middleware.csrf").CsrfViewMiddleware, "_reject", _rejecting)


def install_wsgi(module: ModuleType) -> None:
    patch(module.WSGIHandler, "__call__", _calling)


def install_asgi(module: ModuleType) -> None:
    patch(module.ASGIHandler, "__call__", _calling_async)


def drf(views: ModuleType) -> None:
    patch(views.APIView, "handle_exception", _handling)


@guarded
def _traced() -> bool:
    """Whether contrib's instrumentation makes the span. It may be set up at any time before a request."""
    if not any(name.startswith(_CONTRIB) for name in sys.modules["django.conf"].settings.MIDDLEWARE or ()):
        return False
    patch(
        import_module(f"{_CONTRIB}middleware.otel_middleware")._DjangoMiddleware, "process_request", _tracing
    )
    return True


def _tracing(original: Function) -> Function:
    def process_request(middleware: Any, request: Any) -> Any:
        result = original(middleware, request)
        if (exchange := current_exchange()) is not None:
            exchange.look_for_span()
        return result

    return process_request


def _calling(original: Function) -> Function:
    def call(handler: Any, environ: wsgi.Environ, start_response: wsgi.StartResponse) -> Any:
        if not wsgi.covers(handler, environ):
            return original(handler, environ, start_response)
        return wsgi.serve(partial(original, handler), environ, start_response, "DJANGO", bool(_traced()))

    return call


def _calling_async(original: Function) -> Function:
    async def call(handler: Any, scope: asgi.Scope, receive: asgi.Receive, send: asgi.Send) -> None:
        if scope["type"] != "http" or KEY in scope or not state.covers(handler):
            await original(handler, scope, receive, send)
        else:
            await asgi.serve(partial(original, handler), scope, receive, send, "DJANGO", bool(_traced()))

    return call


class _TestClientRequest:
    """Django's test clients speak neither WSGI nor ASGI: they ask the handler for a response."""

    def __init__(self, handler: Any, request: Any) -> None:
        tested = state.on and type(handler).__module__.startswith(("django.test.", "rest_framework.test"))
        self._exchange = wsgi.begin(request.META, "DJANGO", bool(_traced())) if tested else None
        if self._exchange is not None:
            request.META[_TESTED] = True

    def __enter__(self) -> None:
        if self._exchange is not None:
            self._exchange.__enter__()

    def __exit__(self, *details: object) -> None:
        if self._exchange is not None:
            self._exchange.close()
            self._exchange.__exit__()


def _responding(original: Function) -> Function:
    def get_response(handler: Any, request: Any) -> Any:
        with _TestClientRequest(handler, request), Dispatch(current_exchange(), request):
            _enter(request)
            response = original(handler, request)
            _leave(request, response)
            return response

    return get_response


def _responding_async(original: Function) -> Function:
    async def get_response_async(handler: Any, request: Any) -> Any:
        with _TestClientRequest(handler, request), Dispatch(current_exchange(), request):
            _enter(request)
            response = await original(handler, request)
            _leave(request, response)
            return response

    return get_response_async


def _route_as_written(request: Any) -> str | None:
    match = getattr(request, "resolver_match", None)
    return None if match is None else "/" + str(match.route).lstrip("^/").removesuffix("$")


def _route(request: Any) -> str | None:
    written = _route_as_written(request)
    if written is None or not (tried := getattr(request.resolver_match, "tried", None)):
        return written
    # The last that was tried is the one that matched: each include(), and then the view's own pattern.
    parts = tuple(
        (str(each.pattern), "django.RegexPattern" in type_names(each.pattern)) for each in tried[-1]
    )
    return readable(written, parts) if any(is_regex for _, is_regex in parts) else written


@guarded
def _enter(request: Any) -> None:
    if (exchange := current_exchange()) is not None and not is_inner(exchange, request):
        spellings = partial(_route, request), partial(_route_as_written, request)
        mounted = MountedRoute(exchange, request.META.get("SCRIPT_NAME", ""), *spellings)
        # Django lets an exception through only when it has been told to leave it to the server.
        exchange.routed(mounted, answers_crashes=False)


@guarded
def _leave(request: Any, response: Any) -> None:
    if (exchange := current_exchange()) is None:
        return
    # A class-based view refuses a method with an empty response, not with an exception.
    if type(response).__name__ == "HttpResponseNotAllowed" and not response.content:
        _rewrite(exchange, response, exchange.answer_to(None, status=response.status_code))
    if isinstance(exchange, wsgi.WsgiExchange):
        exchange.has_body(None if response.streaming else iter(response))
        if request.META.pop(_TESTED, False):
            exchange.responding(response.status_code, list(response.items()))
            exchange.with_id(exchange.raw_headers)
            response.setdefault("X-Request-ID", exchange.request_id)
            exchange.wrote(b"" if response.streaming else response.content)


def _resolving(original: Function) -> Function:
    def resolve_request(handler: Any, request: Any) -> Any:
        if (exchange := current_exchange()) is not None:
            _adopt_span_and_id(exchange, request)
        return original(handler, request)

    return resolve_request


@guarded
def _adopt_span_and_id(exchange: Exchange, request: Any) -> None:
    exchange.look_for_span()
    exchange.guess_id(vars(request).get("request_id"))


def _processing(original: Function) -> Function:
    def process_exception_by_middleware(handler: Any, exception: Exception, request: Any) -> Any:
        if (exchange := current_exchange()) is not None:
            exchange.caught(exception)
        return original(handler, exception, request)

    return process_exception_by_middleware


def _rejecting(original: Function) -> Function:
    """The CSRF check answers with no exception, so it is given the one that REST framework raises for it."""

    def _reject(middleware: Any, request: Any, reason: Any) -> Any:
        if (exchange := current_exchange()) is not None and not is_inner(exchange, request):
            exchange.caught(sys.modules["django.core.exceptions"].PermissionDenied(f"{CSRF_FAILED}{reason}"))
        return original(middleware, request, reason)

    return _reject


def _rewrite(exchange: Exchange, response: Any, answer: Answer | None) -> Any:
    if answer is None:
        return None
    head = exchange.method == "HEAD"
    response.status_code, response.content = answer.status, b"" if head else answer.body
    for name, value in answer.headers:
        # Middleware may yet change the body, and does not expect to find a length.
        if name != "content-length" or head or name in response:
            response[name] = value
    return response


def _converting(original: Function) -> Function:
    def response_for_exception(request: Any, error: Exception) -> Any:
        exchange = current_exchange()
        if exchange is None:
            return original(request, error)
        _adopt_span_and_id(exchange, request)
        if (response := _respond_if_declared(exchange, request, error)) is None:
            response = original(request, error)
            _replace_stock_page(exchange, response, error)
        return response

    return response_for_exception


@guarded
def _respond_if_declared(exchange: Exchange, request: Any, error: Exception) -> Any:
    exchange.caught(error, unhandled=None if is_inner(exchange, request) else not is_refusal(error))
    if not exchange.is_declared(error):
        return None
    return _rewrite(exchange, import_module("django.http").HttpResponse(), exchange.answer_to(error))


@guarded
def _replace_stock_page(exchange: Exchange, response: Any, error: Exception) -> None:
    urls, status = import_module("django.urls"), response.status_code
    if sys.modules["django.conf"].settings.DEBUG or status not in (400, 403, 404, 500):
        return
    if status < 500 and exchange.settings.responses != "uniform":
        return
    view = urls.get_resolver(urls.get_urlconf()).resolve_error_handler(status)
    if view.__module__ != "django.views.defaults":
        return
    try:
        import_module("django.template.loader").get_template(f"{status}.html")
    except import_module("django.template").TemplateDoesNotExist:
        answer = exchange.answer_to(error, response.items(), status if is_refusal(error) else None)
        _rewrite(exchange, response, answer)


def _handling(original: Function) -> Function:
    def handle_exception(view: Any, error: Exception) -> Any:
        exchange = current_exchange()
        if exchange is None:
            return original(view, error)
        exchange.caught(error)
        response = original(view, error)
        _replace_stock_reply(exchange, view, response, error)
        return response

    return handle_exception


@guarded
def _replace_stock_reply(exchange: Exchange, view: Any, response: Any, error: Exception) -> None:
    makers = (view.get_exception_handler(), view.handle_exception)
    if response.status_code < 400 or any(maker.__module__ != "rest_framework.views" for maker in makers):
        return
    # Setting the content marks the response as rendered. Tests and views may still look at `data`.
    if answer := exchange.answer_to(error, response.items(), response.status_code):
        _rewrite(exchange, response, answer).data = json.loads(answer.body)
