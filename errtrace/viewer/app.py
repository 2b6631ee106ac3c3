"""The viewer's routes. They only read."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from errtrace.model.kinds import FailureClass
from errtrace.reports import groups, json_output
from errtrace.reports.formatting import omissions
from errtrace.reports.lookup import look_up
from errtrace.reports.operation import Operation
from errtrace.reports.trace_report import Report, build
from errtrace.sources.groups import group_id
from errtrace.sources.period import Period
from errtrace.sources.protocol import (
    MAX_MATCHES,
    NoStore,
    Refused,
    Source,
    SourceError,
    Unreachable,
    as_trace_id,
)
from errtrace.viewer import charts, links
from errtrace.viewer.access import AccessControl
from errtrace.viewer.filters import PERIODS, BadFilter, Filters
from errtrace.viewer.rendering import PALETTE_CSS, templates

_RECENT = 50
_SIMILAR = 5
_TROUBLES: dict[type, str] = {
    Unreachable: "The trace source is unreachable",
    Refused: "The trace source refused access",
}


def create_app(source: Source, *, token: str | None = None) -> Starlette:
    """Without a token, it answers only requests that are addressed to a loopback name."""
    pages = _Pages(source)
    return Starlette(
        routes=[
            Route("/", pages.overview),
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

    def __init__(self, source: Source) -> None:
        self._source = source

    def _page(self, name: str, status: int = 200, **context: Any) -> Response:
        template = templates.get_template(f"{name}.html")
        return HTMLResponse(
            template.render({"source": self._source.describe(), "pasted": ""} | context), status
        )

    def overview(self, request: Request) -> Response:
        filters = Filters.read(request.query_params)
        skipped: list[str] = []
        # Jaeger and Tempo keep traces but no counts.
        count = getattr(self._source, "overview", None)
        try:
            counts = count and count(filters.since, filters.until, service=filters.values["service"] or None)
            recent = [
                Operation(span) for span in self._source.failures(filters.query(_RECENT), skipped.append)
            ]
        except NoStore:
            return self._page("welcome")
        return self._page(
            "overview",
            filters=filters,
            periods=PERIODS,
            classes=[name.value for name in FailureClass],
            counts=counts,
            incidents=counts and charts.incidents(counts),
            exits=counts and charts.exits(counts),
            recent=recent,
            omissions=omissions(
                self._source, Period(filters.since, filters.until), skipped, empty=not recent
            ),
            more=len(recent) >= _RECENT,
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
