"""The viewer's routes. They only read."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from errtrace.reports import groups, json_output
from errtrace.reports.lookup import look_up
from errtrace.reports.operation import Operation
from errtrace.reports.terminal.listing import Row
from errtrace.reports.trace_report import Report, build
from errtrace.rules.frames import own_frames_in
from errtrace.sources.groups import group_id
from errtrace.sources.prometheus import Prometheus
from errtrace.sources.protocol import (
    MAX_MATCHES,
    NoStore,
    Refused,
    Source,
    SourceError,
    Unreachable,
    as_trace_id,
)
from errtrace.sources.store import StoreSource
from errtrace.viewer import links
from errtrace.viewer.access import AccessControl
from errtrace.viewer.filters import BadFilter, Filters
from errtrace.viewer.overview import overview
from errtrace.viewer.rendering import PALETTE_CSS, templates

_OF_A_GROUP = 10
_SIMILAR = 5
_TROUBLES: dict[type, str] = {
    Unreachable: "The trace source is unreachable",
    Refused: "The trace source refused access",
}


def create_app(
    source: Source,
    *,
    token: str | None = None,
    metrics: Prometheus | None = None,
    environment: str | None = None,
) -> Starlette:
    """Without a token, it answers only requests that are addressed to a loopback name."""
    pages = _Pages(source, metrics, environment)
    return Starlette(
        routes=[
            Route("/", pages.overview),
            Route("/groups", pages.groups),
            Route("/groups/{id:path}", pages.group),
            Route("/search", pages.search),
            Route("/requests/{id:path}", pages.request),
            Route("/api/requests/{id:path}", pages.json),
            Route("/static/palette.css", lambda _: Response(PALETTE_CSS, media_type="text/css")),
            Mount("/static", StaticFiles(directory=Path(__file__).with_name("static"))),
        ],
        middleware=[Middleware(AccessControl, token=token)],
        exception_handlers={SourceError: pages.source_trouble, BadFilter: pages.bad_url, 404: pages.bad_url},
    )


class _Pages:
    """Plain functions, so that Starlette keeps their blocking reads off the event loop."""

    def __init__(self, source: Source, metrics: Prometheus | None, environment: str | None) -> None:
        self._source, self._metrics, self._environment = source, metrics, environment

    def _page(self, name: str, status: int = 200, **context: Any) -> Response:
        template = templates.get_template(f"{name}.html")
        source = " and ".join(each.describe() for each in (self._source, self._metrics) if each)
        return HTMLResponse(template.render({"source": source, "pasted": ""} | context), status)

    def _filters(self, request: Request, **defaults: str) -> Filters:
        given = {"environment": self._environment or "", **defaults, **request.query_params}
        return Filters.read(given | ({"environment": ""} if isinstance(self._source, StoreSource) else {}))

    def overview(self, request: Request) -> Response:
        filters = self._filters(request)
        try:
            shown = overview(self._source, self._metrics, filters)
        except NoStore:
            return self._page("welcome")
        return self._page("overview", filters=filters, every_environment=not self._environment, **shown)

    def groups(self, request: Request) -> Response:
        filters = self._filters(request)
        return self._page("groups", filters=filters, found=self._source.groups(filters.query()))

    def group(self, request: Request) -> Response:
        filters = self._filters(request, since="24h")
        query = replace(filters.query(), group=request.path_params["id"].lower())
        if (detail := groups.detail(self._source, query, buckets=60)) is None:
            text = f"No failure in {self._source.describe()} has this ID"
            text += "." if isinstance(self._source, StoreSource) else " in this period."
            return self._page("trouble", 404, title="There is no such group", text=text)
        stack = next(filter(None, (Operation(span).stack_trace for span in detail.recent)), "")
        return self._page(
            "group",
            filters=filters,
            detail=detail,
            recent=[Row.failed(span) for span in detail.recent[:_OF_A_GROUP]],
            stack=stack,
            own=own_frames_in(stack)[-_OF_A_GROUP:],
        )

    def search(self, request: Request) -> Response:
        pasted = request.query_params.get("q", "")
        if not pasted.strip():
            return RedirectResponse("/", 303)
        identifier, found, completions = look_up(self._source, pasted)
        if identifier is None or not found:
            return self._missing(identifier, completions)
        return RedirectResponse(
            links.request(identifier) if links.fits_a_path(identifier) else links.operation(found[0].subject),
            303,
        )

    def request(self, request: Request) -> Response:
        identifier, found, completions = look_up(self._source, request.path_params["id"])
        report = self._chosen(found, identifier, request.query_params.get("at", ""))
        if report is None:
            return self._missing(identifier, completions)
        like = Filters.like(report.failed) if report.failed and report.failed.span.is_request else None
        return self._page(
            "request",
            identifier=identifier,
            report=report,
            matches=found,
            capped=len(found) >= MAX_MATCHES,
            like=like,
            group=report.failed and group_id(report.failed.span),
            seen=report.failed and groups.seen(self._source, report.failed.span),
            similar=self._similar(report, like) if like else [],
        )

    def _chosen(self, found: list[Report], identifier: str | None, at: str) -> Report | None:
        """The match that holds the span which a link names, else the newest."""
        trace_id, _, span_id = at.partition("-")
        reports = [report for report in found if report.subject.span.trace_id == trace_id]
        if not reports and identifier and as_trace_id(trace_id):
            # Older than the matches that were read, or outside a remote source's window.
            reports = [report for trace in self._source.find(trace_id) for report in build(trace, identifier)]
        for report in reports:
            op = report.tree.ops.get(span_id)
            if report.covers(op):
                return report
            if op and op.is_request and op not in [other.subject for other in reports]:
                return Report(report.tree, op)
        # A link to a request that has since been dropped must not open another with the same ID.
        return next(iter(reports if at else found), None)

    def _similar(self, report: Report, like: Filters) -> list[Operation] | None:
        try:
            spans = self._source.failures(like.query(_SIMILAR + 1))
        except SourceError:
            return None
        return [Operation(span) for span in spans if span.trace_id != report.subject.span.trace_id][:_SIMILAR]

    def _missing(self, identifier: str | None, completions: Sequence[str]) -> Response:
        scope = self._source.scope() if identifier else None
        return self._page(
            "missing",
            404,
            identifier=identifier,
            completions=completions,
            scope=scope,
            pasted=identifier or "",
        )

    def json(self, request: Request) -> Response:
        found = look_up(self._source, request.path_params["id"]).reports
        body = json_output.dumps([report.to_json() for report in found])
        return Response(body, 200 if found else 404, media_type="application/json")

    def source_trouble(self, request: Request, error: Exception) -> Response:
        status = 404 if isinstance(error, NoStore) else 502
        if request.url.path.startswith("/api/"):
            return JSONResponse({"error": str(error).encode(errors="replace").decode()}, status)
        if isinstance(error, NoStore):
            return self._page("welcome", status)
        title = _TROUBLES.get(type(error), "The traces could not be read")
        return self._page("trouble", status, title=title, text=str(error))

    def bad_url(self, request: Request, error: Exception) -> Response:
        if isinstance(error, BadFilter):
            return self._page("trouble", 400, title="This link has a wrong filter", text=str(error))
        return self._page("trouble", 404, title="There is no such page", text="Paste a request ID above.")
