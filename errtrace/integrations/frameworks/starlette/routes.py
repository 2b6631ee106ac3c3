"""The template of the route that Starlette or FastAPI matched."""

from typing import Any

from errtrace.integrations.frameworks.asgi import Scope


def find_route(exchange: Any) -> str | None:
    scope = exchange.scope
    # FastAPI keeps the prefixes of included routers beside the route, not in it.
    included = scope.get("fastapi", {}).get("effective_route_context")
    route = scope.get("route")
    if included is not None and getattr(included, "original_route", None) is route:
        route = getattr(included, "starlette_route", None) or included
    elif route is None or getattr(route, "endpoint", None) is not scope.get("endpoint"):
        route = (
            route if hasattr(route, "routes") else _search(getattr(scope.get("router"), "routes", ()), scope)
        )
    template = None if hasattr(route, "routes") else getattr(route, "path_format", None)
    mounted = scope.get("root_path", "")[len(exchange.root_path) :]
    if not mounted:
        return template
    return _as_template(mounted, scope.get("path_params", {}), template or "") + (template or "/{path}")


def _search(routes: Any, scope: Scope, depth: int = 8) -> Any:
    """Older Starlette does not say which route matched, only which endpoint."""
    endpoint, wanted = scope.get("endpoint"), scope.get("path_params", {}).keys()
    found = [
        route for route in routes if endpoint is not None and getattr(route, "endpoint", None) is endpoint
    ]
    if found:
        return max(
            found, key=lambda route: (_fits(route, scope), len(wanted & route.param_convertors.keys()))
        )
    nested = (_search(getattr(route, "routes", ()), scope, depth - 1) for route in routes if depth)
    return next(filter(None, nested), None)


def _fits(route: Any, scope: Scope) -> bool:
    return route.path_regex.match(scope["path"].removeprefix(scope.get("root_path", ""))) is not None


def _as_template(prefix: str, params: dict[str, Any], template: str) -> str:
    """A mount's prefix is known only with its parameters filled in, which would be a label per value."""
    for name, value in params.items():
        if f"{{{name}}}" not in template and (text := str(value)):
            whole = f"{prefix}/".replace(f"/{text}/", f"/{{{name}}}/", 1)[:-1]
            prefix = whole if whole != prefix else prefix.replace(text, f"{{{name}}}", 1)
    return prefix
