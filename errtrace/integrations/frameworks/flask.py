"""Flask. Its own exception handling runs as ever, and only the response that it ends with is replaced."""

from functools import partial
from types import ModuleType
from typing import Any

import flask
from werkzeug.exceptions import HTTPException

from errtrace.inbound.exchange import Exchange, current_exchange
from errtrace.inbound.responses import Answer
from errtrace.integrations.frameworks import wsgi
from errtrace.integrations.frameworks.dispatch import Dispatch, MountedRoute, is_inner
from errtrace.integrations.frameworks.middleware import layers, makes_span
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch


def install(module: ModuleType) -> None:
    patch(module.Flask, "__call__", _calling)
    patch(module.Flask, "full_dispatch_request", _dispatching)
    patch(module.Flask, "preprocess_request", _preprocessing)
    patch(module.Flask, "handle_user_exception", _handling)
    patch(module.Flask, "handle_exception", _crashing)
    patch(module.Flask, "finalize_request", _finalizing)


def _calling(original: Function) -> Function:
    def call(app: Any, environ: wsgi.Environ, start_response: wsgi.StartResponse) -> Any:
        if not wsgi.covers(app, environ):
            return original(app, environ, start_response)
        traced = getattr(app, "_is_instrumented_by_opentelemetry", False) or any(map(makes_span, layers(app)))
        return wsgi.serve(partial(original, app), environ, start_response, "FLASK", traced)

    return call


def _request() -> Any:
    return flask.request._get_current_object() if flask.has_request_context() else None  # type: ignore[attr-defined]


def _dispatching(original: Function) -> Function:
    def full_dispatch_request(app: Any, *args: Any) -> Any:
        exchange = current_exchange()
        if exchange is None:
            return original(app, *args)
        _wrap_extension_handlers(app)
        with Dispatch(exchange, _request()):
            return original(app, *args)

    return full_dispatch_request


class _WrappedHandler(partial[Any]):
    """An extension's exception handler inside errtrace's wrapper. The type shows that it is wrapped."""


@guarded
def _wrap_extension_handlers(app: Any) -> None:
    """Flask-RESTful and its kind replace the handlers on the instance, and may never call Flask's."""
    for name, wrap in (("handle_user_exception", _handling), ("handle_exception", _crashing)):
        theirs = vars(app).get(name)
        if theirs is not None and not isinstance(theirs, _WrappedHandler):
            wrapped = vars(app)[name] = _WrappedHandler(wrap(partial(_call_theirs, theirs)), app)
            vars(wrapped)["__wrapped__"] = theirs


def _call_theirs(theirs: Function, app: Any, *args: Any, **options: Any) -> Any:
    return theirs(*args, **options)


def _extension_handles(app: Any, kinds: list[type]) -> bool:
    """Flask-RESTful lists the exceptions that it has been taught by name, and Flask-RESTX by type."""
    handler = vars(app).get("handle_user_exception")
    while isinstance(handler, partial):
        api = getattr(handler.func, "__self__", None)
        for each in (api, *getattr(api, "namespaces", ())):
            if any(kind in getattr(each, "error_handlers", ()) for kind in kinds):
                return True
        if kinds and kinds[0].__name__ in getattr(api, "errors", ()):
            return True
        handler = getattr(handler, "__wrapped__", None) or next(iter(handler.args), None)
    return False


def _preprocessing(original: Function) -> Function:
    def preprocess_request(app: Any, *args: Any) -> Any:
        exchange = current_exchange()
        if exchange is None or is_inner(exchange, _request()):
            return original(app, *args)
        _enter(app, exchange)
        try:
            return original(app, *args)
        finally:
            _preprocessed(exchange)

    return preprocess_request


@guarded
def _enter(app: Any, exchange: Exchange) -> None:
    rule = flask.request.url_rule
    route = MountedRoute(exchange, flask.request.root_path, lambda: str(rule.rule) if rule else None)
    exchange.routed(route, answers_crashes=not app.debug)  # else what Flask lets through is for the debugger
    exchange.look_for_span()


@guarded
def _preprocessed(exchange: Exchange) -> None:
    # Contrib's instrumentation starts its span in a before_request function, as ID middleware sets its ID.
    exchange.look_for_span(flask.request.environ.get("opentelemetry-flask.span_key"))
    exchange.guess_id(flask.g.get("request_id"))


def _response(app: Any, answer: Answer) -> Any:
    return app.response_class(answer.body, answer.status, answer.headers)


def _handling(original: Function) -> Function:
    def handle_user_exception(app: Any, *args: Any, **options: Any) -> Any:
        exchange = current_exchange()
        response = _respond_if_declared(app, exchange, args[-1]) if exchange and args else None
        return original(app, *args, **options) if response is None else response

    return handle_user_exception


@guarded
def _respond_if_declared(app: Any, exchange: Exchange, error: Exception) -> Any:
    exchange.caught(error)
    # A handler for the exception's own type wins. One for Exception does not win over a declared failure.
    specific = [kind for kind in type(error).__mro__ if kind is not Exception]
    for name in (*flask.request.blueprints, None):
        if any(kind in handlers for handlers in app.error_handler_spec[name].values() for kind in specific):
            return None
    if _extension_handles(app, specific):
        return None
    if not is_inner(exchange, _request()):
        exchange.caught(error, unhandled=not isinstance(error, HTTPException))
    if not exchange.is_declared(error):
        return None
    answer = exchange.answer_to(error)
    return answer and _response(app, answer)


def _has_custom_page(page: HTTPException) -> bool:
    renderers = (type(page).get_body, type(page).get_response)
    return page.response is not None or renderers != (HTTPException.get_body, HTTPException.get_response)


def _crashing(original: Function) -> Function:
    def handle_exception(app: Any, *args: Any, **options: Any) -> Any:
        if args and (exchange := current_exchange()) is not None:
            outermost = not is_inner(exchange, _request())
            exchange.caught(args[-1], unhandled=outermost or None)
            if outermost:
                _enter(app, exchange)
        return original(app, *args, **options)

    return handle_exception


def _finalizing(original: Function) -> Function:
    def finalize_request(app: Any, *args: Any, **options: Any) -> Any:
        exchange = current_exchange()
        if exchange is None:
            return original(app, *args, **options)
        args = tuple(
            (isinstance(each, HTTPException) and _replace_page(app, exchange, each)) or each for each in args
        )
        response = original(app, *args, **options)
        _finalized(exchange, response, args)
        return response

    return finalize_request


@guarded
def _finalized(exchange: Exchange, response: Any, given: tuple[Any, ...]) -> None:
    if isinstance(exchange, wsgi.WsgiExchange):
        exchange.has_body(response.iter_encoded() if response.is_sequence else _page_body(response, given))


def _page_body(response: Any, given: tuple[Any, ...]) -> list[bytes] | None:
    """Werkzeug's error pages come as iterators, which a test client leaves unread. This renders a copy."""
    page = next((each for each in given if isinstance(each, HTTPException)), None)
    if page is None or _has_custom_page(page) or page.code != response.status_code:
        return None
    body = page.get_body(flask.request.environ).encode()
    return [body] if len(body) == response.content_length else None


@guarded
def _replace_page(app: Any, exchange: Exchange, page: HTTPException) -> Any:
    """The replacement for Werkzeug's own error page, which an HTTPException that got this far becomes."""
    crash = getattr(page, "original_exception", None)
    if crash is not None:
        answer = exchange.answer_to(crash)
    elif page is exchange.error and (page.code or 0) >= 400 and not _has_custom_page(page):
        answer = exchange.answer_to(page, page.get_headers(flask.request.environ), page.code)
    else:
        return None
    return answer and _response(app, answer)
