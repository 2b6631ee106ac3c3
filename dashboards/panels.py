"""The few kinds of panel and variable that every dashboard is made of."""

from typing import TypeVar

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

from dashboards import queries
from errtrace.model.attributes import NONE
from errtrace.model.palette import CLASS_COLOURS
from errtrace.monitoring import promql

Panel = TypeVar("Panel", stat.Panel, table.Panel, timeseries.Panel)

_HEADINGS = {
    promql.CLASS: "Class",
    promql.CODE: "Code",
    promql.CAUSE: "Cause",
    promql.VERDICT: "Verdict",
    promql.DEPENDENCY: "Dependency",
    promql.ROUTE: "Route",
    promql.METHOD: "Method",
    promql.STATUS: "Status",
    promql.GROUP: "Group",
    promql.JOB_NAME: "Job name",
    promql.ENVIRONMENT: "Environment",
    "job": "Job",
}


def source(plugin: str) -> kinds.DataSourceRef:
    return kinds.DataSourceRef(type_val=plugin, uid=f"${{{plugin}_datasource}}")


def source_variable(plugin: str) -> dashboard.DatasourceVariable:
    # A variable, not an import's `__inputs`, which provisioning leaves unfilled.
    variable = dashboard.DatasourceVariable(f"{plugin}_datasource")
    return variable.label(f"{plugin.title()} data source").type(plugin)


def choice(value: str, text: str = "") -> model.VariableOption:
    return model.VariableOption(selected=True, text=text or value, value=value)


ALL = choice("$__all", "All")


def label_variable(name: str, series: str, label: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .label(name.title())
        .datasource(source("prometheus"))
        .query(f"label_values({series}, {label})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
    )


def any_of(variable: dashboard.QueryVariable, *, optional: bool = False) -> dashboard.QueryVariable:
    """For an `optional` label, "All" takes in the series that lack it."""
    return variable.multi(True).include_all(True).all_value(".*" if optional else ".+").current(ALL)


def _releases() -> Builder:
    """A mark where a version begins to report. A rollback is one too."""

    def versions(window: str) -> str:
        info = promql.select("target_info", 'job=~"$job"', 'instance=~"$instance"', 'service_version!=""')
        # By way of the requests, since target_info may spell the environment the older way.
        chosen = queries.select(promql.REQUESTS, promql.of_class(NONE))
        return (
            f"group by (job, {promql.ENVIRONMENT}, service_version) (\n"
            f"  last_over_time({info}{window})\n  and on (job, instance) last_over_time({chosen}{window})\n)"
        )

    return _Annotation(f"{versions('[$__interval]')}\nunless {versions('[10m] offset $__interval')}")


class _Annotation(Builder):
    """The SDK's builder lacks the fields that are Prometheus's own."""

    def __init__(self, expression: str) -> None:
        self._expression = expression

    def build(self) -> dict[str, object]:
        return {
            "name": "Releases",
            "datasource": source("prometheus"),
            "enable": True,
            "iconColor": "purple",
            "expr": self._expression,
            "step": "1m",
            "titleFormat": "{{job}} {{service_version}}",
            "tagKeys": promql.ENVIRONMENT,
        }


def _link(title: str) -> dashboard.DashboardLink:
    # The SDK's default placement hides a link in a menu.
    return dashboard.DashboardLink(title).placement(None)


def board(name: str, title: str, description: str) -> dashboard.Dashboard:
    others = _link("errtrace").type(model.DashboardLinkType.DASHBOARDS).tags(["errtrace"])
    of_job = promql.select(promql.REQUESTS, 'job=~"$job"')
    in_environment = promql.select(promql.REQUESTS, 'job=~"$job"', queries.IN_ENVIRONMENT)
    return (
        dashboard.Dashboard(f"errtrace / {title}")
        .uid(f"errtrace-{name}")
        .description(description)
        .tags(["errtrace"])
        .readonly()
        .time("now-1h", "now")
        .refresh("1m")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.include_vars(True).keep_time(True))
        .with_variable(source_variable("prometheus"))
        .with_variable(any_of(label_variable("job", promql.REQUESTS, "job")))
        .with_variable(any_of(label_variable("environment", of_job, promql.ENVIRONMENT), optional=True))
        .with_variable(any_of(label_variable("instance", in_environment, "instance"), optional=True))
        .annotation(_releases())
    )


def colour(mode: model.FieldColorModeId, value: str) -> dashboard.FieldColor:
    return dashboard.FieldColor().mode(mode).fixed_color(value)


def levels(panel: stat.Panel, lowest: str, *steps: tuple[float, str]) -> stat.Panel:
    """Colour a figure by its value. Each step is the value at which a colour begins."""
    marks = [model.Threshold(value=value, color=name) for value, name in ((None, lowest), *steps)]
    panel.thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(marks))
    return panel.color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.THRESHOLDS))


def by_class(panel: Panel) -> Panel:
    """Give each series that is named after a class the colour of that class."""
    for name, value in CLASS_COLOURS.items():
        fixed = model.DynamicConfigValue(id_val="color", value={"mode": "fixed", "fixedColor": value})
        panel.override_by_name(name.value, [fixed])
    return panel


def class_cells(panel: table.Panel, column: str) -> table.Panel:
    """The same for the cells of a table's class column."""
    colours = {name.value: {"color": value} for name, value in CLASS_COLOURS.items()}
    properties = {
        "mappings": [{"type": "value", "options": colours}],
        "color": {"mode": "fixed", "fixedColor": "text"},
        "custom.cellOptions": {"type": "color-text"},
    }
    return panel.override_by_name(column, [model.DynamicConfigValue(*pair) for pair in properties.items()])


def _query(expression: str, legend: str) -> prometheus.Dataquery:
    return (
        prometheus.Dataquery()
        .ref_id("A")
        .datasource(source("prometheus"))
        .expr(expression)
        .legend_format(legend)
        # The SDK exports once a minute. Grafana assumes 15 s, which leaves most steps empty.
        .interval("1m")
    )


def _panel(panel: Panel, title: str, description: str, unit: str, width: int, height: int) -> Panel:
    panel.datasource(source("prometheus")).title(title).description(description)
    return panel.unit(unit).span(width).height(height)


def chart(
    title: str, description: str, expression: str, legend: str, *, unit: str, width: int
) -> timeseries.Panel:
    # Only these two metrics carry exemplars.
    exemplars = promql.FAILURES in expression or promql.BUDGET_USED in expression
    return (
        _panel(timeseries.Panel(), title, description, unit, width, 8)
        .with_target(_query(expression, legend).range().exemplar(exemplars))
        .axis_soft_min(0)
        .fill_opacity(15)
        .show_points(kinds.VisibilityMode.NEVER)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.PALETTE_CLASSIC))
        .legend(
            common.VizLegendOptions()
            .show_legend(True)
            .display_mode(kinds.LegendDisplayMode.LIST)
            .placement(kinds.LegendPlacement.BOTTOM)
        )
        .tooltip(
            common.VizTooltipOptions().mode(kinds.TooltipDisplayMode.MULTI).sort(kinds.SortOrder.DESCENDING)
        )
    )


def stacked(panel: timeseries.Panel) -> timeseries.Panel:
    return panel.stacking(common.StackingConfig().mode(kinds.StackingMode.NORMAL)).fill_opacity(50)


def figure(
    title: str, description: str, expression: str, legend: str = "", *, unit: str, width: int, height: int = 4
) -> stat.Panel:
    """One number for each series, over the whole time range."""
    return (
        _panel(stat.Panel(), title, description, unit, width, height)
        .with_target(_query(expression, legend or title).instant())
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .text_mode(kinds.BigValueTextMode.VALUE_AND_NAME if legend else kinds.BigValueTextMode.VALUE)
        .graph_mode(kinds.BigValueGraphMode.NONE)
        .color_mode(kinds.BigValueColorMode.VALUE)
        .color_scheme(colour(model.FieldColorModeId.FIXED, "text"))
    )


def ranking(
    title: str, description: str, metric: str, *matchers: str, by: tuple[str, ...], width: int
) -> table.Panel:
    """The ten commonest combinations of some labels, over the whole time range."""
    columns = {
        "excludeByName": {"Time": True},
        "indexByName": {name: at for at, name in enumerate(("Time", *by, "Value"))},
        "renameByName": {**{label: _HEADINGS[label] for label in by}, "Value": "Count"},
    }
    panel = (
        _panel(table.Panel(), title, description, "short", width, 8)
        .with_target(
            _query(queries.top(metric, *matchers, by=by), "").instant().format(PromQueryFormat.TABLE)
        )
        .with_transformation(model.DataTransformerConfig(id_val="organize", options=columns))
        .sort_by([common.TableSortByFieldState().display_name("Count").desc(True)])
        .min_width(80)
    )
    # As text, or the unit would turn a numeric code such as 23505 into "23.5 K".
    panel.override_by_field_type("string", [model.DynamicConfigValue("unit", "string")])
    return class_cells(panel, _HEADINGS[promql.CLASS]) if promql.CLASS in by else panel


def link(title: str, name: str, variables: str = "") -> dashboard.DashboardLink:
    """A link to another dashboard that keeps the time range, the data source and the selection."""
    kept = "&".join(
        f"${{{name}:queryparam}}" for name in ("prometheus_datasource", "job", "environment", "instance")
    )
    return _link(title).url(f"/d/errtrace-{name}?${{__url_time_range}}&{kept}{variables}")
