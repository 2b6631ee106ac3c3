"""What happened to this request? One dashboard over Tempo, one over Jaeger."""

from grafana_foundation_sdk.builders import dashboard, table, tempo
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.models.tempo import SearchTableType

from dashboards import panels
from dashboards.queries import CLASS_NAME, or_else, rate
from errtrace.model import attributes
from errtrace.model.kinds import FailureClass
from errtrace.monitoring.promql import CLASS, FAILURES, REQUESTS

_LIMIT = 50
_COLUMNS = (
    attributes.REQUEST_ID,
    attributes.FAILURE_CLASS,
    attributes.FAILURE_CODE,
    attributes.RETRY_VERDICT,
    attributes.DEPENDENCY_NAME,
    attributes.FAILURE_CAUSE,
    attributes.TIMEOUT_BUDGET_MS,
)


class _JaegerSearch(Builder):
    """The SDK has no builder for Jaeger's queries."""

    def __init__(self, tags: str) -> None:
        self._tags = tags

    def build(self) -> dict[str, object]:
        search = {"queryType": "search", "service": "$service", "tags": self._tags, "limit": _LIMIT}
        return {"refId": "A", "datasource": panels.source("jaeger"), **search}


def _traceql(conditions: str) -> tempo.Dataquery:
    columns = ", ".join(f"span.{name}" for name in _COLUMNS)
    return (
        tempo.Dataquery()
        .ref_id("A")
        .datasource(panels.source("tempo"))
        .query_type("traceql")
        .query(f"{{ {conditions} }} | select(resource.service.name, {columns}) with (most_recent=true)")
        .table_type(SearchTableType.SPANS)
        .limit(_LIMIT)
        .spss(20)
    )


def _service() -> dashboard.QueryVariable:
    # A job is "namespace/name" where the service has a namespace; traces know it by the name.
    return panels.label_variable("service", f'{REQUESTS}{{job=~"$job"}}', "job").regex("/([^\\/]+)$/")


def _class() -> dashboard.CustomVariable:
    return dashboard.CustomVariable("class").label("Class").values(",".join(FailureClass))


def over_tempo() -> dashboard.Dashboard:
    recent = (
        'kind = server && resource.service.name =~ "${service:pipe}"'
        f' && span.{attributes.FAILURE_CLASS} =~ "${{class:pipe}}"'
    )
    return _board(
        panels.board("requests", "Request look-up", "Find a request in Tempo by the ID that its client saw."),
        "tempo",
        [
            _service().multi(True).include_all(True).current(panels.ALL),
            _class().multi(True).include_all(True).current(panels.ALL),
        ],
        by_id=_traceql(f'span.{attributes.REQUEST_ID} = "${{request_id}}"'),
        scope="in any service",
        recent=_traceql(recent),
    )


def over_jaeger() -> dashboard.Dashboard:
    description = "Find a request in Jaeger, up to 2.20, by the ID that its client saw."
    return _board(
        panels.board("requests-jaeger", "Request look-up (Jaeger)", description),
        "jaeger",
        # Jaeger searches one service, for exact values.
        [_service(), _class().current(panels.choice(FailureClass.DEPENDENCY.value))],
        by_id=_JaegerSearch(f'{attributes.REQUEST_ID}="${{request_id}}"'),
        scope="in the chosen service",
        recent=_JaegerSearch(f'{attributes.FAILURE_CLASS}="${{class}}"'),
    )


def _board(
    board: dashboard.Dashboard,
    plugin: str,
    variables: list[Builder],
    *,
    by_id: Builder,
    scope: str,
    recent: Builder,
) -> dashboard.Dashboard:
    def traces(title: str, description: str, query: Builder, height: int) -> table.Panel:
        panel = table.Panel().title(title).description(description).datasource(panels.source(plugin))
        panel.with_target(query).unit("none").span(24).height(height)
        return panels.class_cells(panel, attributes.FAILURE_CLASS)

    box = dashboard.TextBoxVariable("request_id").label("Request ID").default_value("")
    box.description("The X-Request-ID header of the response, or request_id in its body.")
    for variable in (panels.source_variable(plugin), *variables, box):
        board.with_variable(variable)

    request = (
        f"Paste an ID into the Request ID box to find it {scope}, then follow the link to its trace. "
        "The time range must cover the request. Most successful requests are not kept."
    )
    timeline = panels.chart(
        "When requests failed",
        "Drag across a spike to narrow the lists to it. Each dot is one failed request.",
        or_else(rate(FAILURES, f'{CLASS}=~"$class"', by=(CLASS,)), CLASS),
        CLASS_NAME,
        unit="reqps",
        width=24,
    )
    failures = f"Up to {_LIMIT} traces with a failure of the chosen class."
    return (
        # A trace search is costly, and a list that reloads moves the row that one was reading.
        board.refresh("")
        .with_panel(traces("Request by ID", request, by_id, 7))
        .with_panel(panels.by_class(panels.stacked(timeline)))
        .with_panel(traces("Recent failures", failures, recent, 14))
    )
