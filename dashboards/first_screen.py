"""The Overview's first screen: is it us, a dependency or the callers, since when, and where?"""

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.models.common import VisibilityMode

from dashboards import panels
from dashboards.panels import by_class, chart, figure, ranking, stacked
from dashboards.queries import (
    ALLOWED,
    CLASS_NAME,
    FAILED,
    OURS,
    count,
    named,
    or_else,
    select,
    share,
    step,
)
from errtrace.model.kinds import INCIDENTS, FailureClass
from errtrace.model.palette import CLASS_COLOURS
from errtrace.monitoring.alerts.counts import BY_CLASS, SERVED
from errtrace.monitoring.promql import (
    CLASS,
    DEPENDENCY,
    DURATION,
    ENVIRONMENT,
    FAILURES,
    FINAL,
    JOB_FAILED,
    JOBS,
    METHOD,
    OVERDUE,
    REQUESTS,
    ROUTE,
    ROUTE_REQUESTS,
    SERVICE,
    STATUS,
    of_class,
    total,
)


def blame(board: dashboard.Dashboard) -> None:
    board.with_row(dashboard.Row("Us, a dependency or the callers? The last five minutes"))
    callers = [name for name in FailureClass if name not in INCIDENTS and name is not FailureClass.CANCELLED]
    for title, meaning, classes in (
        ("Us", "by a bug or overload of our own", [FailureClass.INTERNAL]),
        ("A dependency", "because something that we call failed", [FailureClass.DEPENDENCY]),
        ("The callers", "for their input, credentials or pace, or by a rule of the product", callers),
    ):
        failed = share(count(REQUESTS, of_class(*classes), window="5m"), count(REQUESTS, window="5m"))
        description = f"The share of the last five minutes' requests that failed {meaning}."
        panel = figure(title, description, failed, unit="percentunit", width=4).decimals(2)
        # Coloured only when it matters. Callers always make some mistakes.
        alarm = 0.001 if classes[0] in INCIDENTS else 0.25
        board.with_panel(panels.levels(panel, "text", (alarm, CLASS_COLOURS[classes[0]])))
    for title, description, counted in (
        ("Overdue", "Requests that passed overdue_after", count(OVERDUE, window="5m")),
        ("Failed jobs", "Jobs that failed for good", count(JOBS, FINAL, JOB_FAILED, window="5m")),
    ):
        expression = or_else(f"round({counted})")
        board.with_panel(
            figure(title, f"{description} in the last five minutes.", expression, unit="short", width=3)
        )

    def month(series: str) -> str:
        # The recorded counts, since a month of every process's series is too much to read each minute.
        return total(f"sum_over_time({series}[30d])", *SERVICE)

    left = figure(
        "Error budget left, of 30 days",
        "For the chosen service that has least left. Below zero, it has missed its objective.",
        f"bottomk(1, 1 - {month(select(BY_CLASS, OURS))}\n"
        f"/ clamp_min({month(select(SERVED))}, 1e-9) / {ALLOWED})",
        f"{{{{job}}}} {{{{{ENVIRONMENT}}}}}",
        unit="percentunit",
        width=6,
    )
    panels.levels(left, "red", (0, "orange"), (0.25, "text"))
    board.with_panel(left.no_value("Needs the alert rules, and all instances"))


def when_and_where(board: dashboard.Dashboard) -> None:
    board.with_row(dashboard.Row("Since when, and where?"))
    shares = share(step(REQUESTS, FAILED, by=(CLASS,)), step(REQUESTS))
    description = "Failed among all requests. A vertical line is a release."
    since = chart("Failure share by class", description, shares, CLASS_NAME, unit="percentunit", width=12)
    board.with_panel(by_class(stacked(since)))
    description = "The ten commonest failures in the time range. Drag across a spike to narrow it."
    columns = (CLASS, ROUTE, DEPENDENCY, "job", ENVIRONMENT)
    board.with_panel(ranking("Where requests fail", description, FAILURES, by=columns, width=12))

    route = ("job", METHOD, ROUTE)
    of_route = share(
        step(FAILURES, OURS, by=route), f"({step(ROUTE_REQUESTS, by=route)} > 0)", on=", ".join(route)
    )
    routes = chart(
        "Failure share by route",
        "Each route's requests that failed as dependency or internal. Any dead route is at 100%.",
        or_else(named(f"topk(10, {of_route} > 0)", ROUTE, "no route"), ROUTE),
        f"{{{{{METHOD}}}}} {{{{{ROUTE}}}}} {{{{job}}}}",
        unit="percentunit",
        width=12,
    )
    # Points, since a route is drawn only while it fails, which may be for one step.
    board.with_panel(routes.show_points(VisibilityMode.ALWAYS))

    buckets = step(f"{DURATION}_bucket", by=(STATUS, "le"))
    for outcome, statuses in (("no response", ""), ("successes", "[123].."), ("4xx", "4.."), ("5xx", "5..")):
        buckets = f'label_replace({buckets}, "outcome", "{outcome}", "{STATUS}", "{statuses}")'
    latency = chart(
        "Latency of successes and failures, 95th percentile",
        "Slow failures are timeouts. Fast ones are refusals, and make an overall latency look better.",
        # The comparison drops the NaN of an outcome that no request had.
        or_else(f"histogram_quantile(0.95, {total(buckets, 'outcome', 'le')}) >= 0", "outcome"),
        "{{outcome}}",
        unit="s",
        width=12,
    )
    board.with_panel(latency.show_points(VisibilityMode.ALWAYS))
