"""urllib3, used directly. Its `urlopen` methods call themselves again for each retry and redirect."""

import socket
from contextvars import ContextVar
from functools import partial
from types import ModuleType
from typing import Any
from urllib.parse import urlsplit

from errtrace.integrations.beneath import patch_beneath
from errtrace.integrations.http.bodies import follow_urllib3
from errtrace.integrations.http.rounds import Rounds, lower_case
from errtrace.outbound.http import HttpTarget, beneath_a_client
from errtrace.outbound.target import Limits
from errtrace.rules.transport import type_names
from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch

#: Those of `HTTPConnectionPool.urlopen`, as far as they are needed.
_PARAMETERS = "method url body headers retries redirect assert_same_host timeout pool_timeout".split()  # noqa: SIM905


class _Exchange(Rounds):
    #: The manager and the pool whose `urlopen` are running.
    manager: Any = None
    pool: Any = None

    def __init__(self) -> None:
        super().__init__("urllib3", "URLLib3Instrumentor")

    @guarded
    def over(self, error: BaseException | None) -> None:
        if (call := self.call) is None:
            return
        if error is not None and "urllib3.MaxRetryError" in type_names(error):
            self.redirected_too_often(error)
        if error is None and call.redirects():
            call.finish(None)
        self.end(error)


_current: ContextVar[_Exchange | None] = ContextVar("errtrace.urllib3", default=None)


def install(module: ModuleType) -> None:
    follow_urllib3(module.HTTPResponse)
    patch(module.HTTPConnectionPool, "_make_request", _requesting)
    patch_beneath(module.HTTPConnectionPool, "urlopen", _opening)
    patch(module.PoolManager, "urlopen", _managing)


def _limits(pool: Any, given: dict[str, Any]) -> Limits:
    timeout = pool._get_timeout(given["timeout"]) if "timeout" in given else pool.timeout
    own = {"connect": timeout._connect, "read": timeout._read}
    # What is neither a number nor None stands for the sockets' default.
    by_phase = {
        p: s if s is None or isinstance(s, int | float) else socket.getdefaulttimeout()
        for p, s in own.items()
    }
    total = timeout.total if isinstance(timeout.total, int | float) else None
    if total is not None:
        by_phase = {phase: min(total, seconds or total) for phase, seconds in by_phase.items()}
    return Limits.of({**by_phase, "write": by_phase["connect"], "pool": given.get("pool_timeout")})


@guarded
def _begin(exchange: _Exchange, pool: Any, args: tuple[Any, ...], options: dict[str, Any]) -> None:
    given = dict(zip(_PARAMETERS, args, strict=False)) | options
    try:
        headers = lower_case((pool.headers if given.get("headers") is None else given["headers"]).items())
        url, limits = given["url"], _limits(pool, given)
        if url.startswith("/"):
            host = f"[{pool.host}]" if ":" in pool.host else pool.host
            usual = pool.port in (None, 443 if pool.scheme == "https" else 80)
            url = f"{pool.scheme}://{host}{'' if usual else f':{pool.port}'}{url}"
        parts = urlsplit(url)  # a whole URL is for a proxy to fetch
        where = parts.scheme or pool.scheme, parts.hostname or pool.host, parts.port
        target = HttpTarget(given["method"].upper(), *where, url, headers.get, given.get("body"))
    except (AttributeError, KeyError, TypeError, ValueError):
        return  # urllib3 is about to reject the arguments itself
    exchange.begin(target, limits, headers)


def _managing(original: Function) -> Function:
    def urlopen(manager: Any, *args: Any, **options: Any) -> Any:
        outer = _current.get()
        if not state.on or (outer is not None and outer.manager is manager and outer.pool is None):
            return original(manager, *args, **options)
        exchange = _Exchange()
        exchange.manager = manager
        return _run(exchange, outer, partial(original, manager, *args, **options))

    return urlopen


def _run(exchange: _Exchange, outer: _Exchange | None, proceed: Function) -> Any:
    _current.set(exchange)
    try:
        response = proceed()
    except BaseException as error:
        exchange.over(error)
        raise
    finally:
        _current.set(outer)
    exchange.over(None)
    return response


def _opening(original: Function) -> Function:
    def urlopen(pool: Any, *args: Any, **options: Any) -> Any:
        if not state.on or beneath_a_client.get():
            return original(pool, *args, **options)
        outer = _current.get()
        if outer is not None and outer.pool is pool:
            _begin(outer, pool, args, options)
            return original(pool, *args, **options)
        managed = outer is not None and outer.pool is None
        exchange = outer if outer is not None and managed else _Exchange()
        exchange.pool = pool
        _begin(exchange, pool, args, options)
        if not managed:
            return _run(exchange, outer, partial(original, pool, *args, **options))
        try:
            response = original(pool, *args, **options)
        except BaseException as error:
            exchange.over(error)
            raise
        finally:
            exchange.pool = None
        # Contrib's span ends here, before the manager decides whether to follow a redirect.
        if exchange.call is not None and exchange.call.span.optional:
            exchange.over(None)
        return response

    return urlopen


@guarded
def _with_additions(headers: Any, additions: dict[str, str]) -> Any:
    headers = headers.copy() if hasattr(headers, "copy") else dict(headers or {})
    headers.update(additions)
    return headers


def _requesting(original: Function) -> Function:
    def make_request(pool: Any, *args: Any, **options: Any) -> Any:
        exchange = _current.get()
        if exchange is None or exchange.pool is not pool or (call := exchange.call) is None or call.done:
            return original(pool, *args, **options)
        if exchange.additions and (headers := _with_additions(options.get("headers"), exchange.additions)):
            options["headers"] = headers
        _current.set(None)  # a body's generator may make calls of its own
        try:
            response = original(pool, *args, **options)
        except BaseException as error:
            call.fail(error)
            raise
        finally:
            _current.set(exchange)
        body = (getattr(response, "_body", None) or b"") if options.get("preload_content") else None
        exchange.answered(response, body)
        return response

    return make_request
