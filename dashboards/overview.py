"""Which kind of failure is it?"""

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.models.dashboard import FieldColorModeId

from dashboards import first_screen, panels
from dashboards.panels import by_class, chart, figure, ranking, stacked
from dashboards.queries import (
    ALLOWED,
    CLASS_NAME,
    FAILED,
    OURS,
    count,
    named,
    or_else,
    rate,
    select,
    share,
    step,
)
from errtrace.model import attributes
from errtrace.model.kinds import FailureClass
from errtrace.model.palette import CLASS_COLOURS
from errtrace.monitoring.alerts import Policy
from errtrace.monitoring.promql import (
    BACKGROUND_FAILURES,
    CLASS,
    CODE,
    DENIALS,
    DEPENDENCY,
    DROPPED_SPANS,
    FAILURES,
    FAULTS,
    FINAL,
    GROUP,
    JOB_FAILED,
    JOB_NAME,
    JOBS,
    METHOD,
    OVERDUE,
    REQUESTS,
    ROUTE,
    STATUS,
    of_class,
    spell,
)

#: A row's title, its classes, the columns of its table, and what a rise usually means.
_INCIDENTS = (
    ("Validation", (FailureClass.VALIDATION,), (CODE, ROUTE), "a client and the API disagree on the input"),
    ("Denials", DENIALS, (CODE, CLASS, ROUTE), "credentials expired, permissions changed, or someone probes"),
    ("Conflicts", (FailureClass.CONFLICT,), (CODE, ROUTE), "requests are repeated or race one another"),
    ("Dependency outages", (FailureClass.DEPENDENCY,), (DEPENDENCY, CODE, ROUTE), "something we call fails"),
    ("Internal errors", (FailureClass.INTERNAL,), (GROUP, CODE, ROUTE), "a bug or overload of our own"),
)


def build() -> dashboard.Dashboard:
    board = panels.board("overview", "Overview", "Failed requests by class, and what they cost.")
    objective = str(Policy.objective)
    board.with_variable(
        dashboard.TextBoxVariable("objective")
        .label("Objective (%)")
        .description("The same as in `errtrace alerts --objective`.")
        .default_value(objective)
        .current(panels.choice(objective))
    )
    first_screen.blame(board)
    first_screen.when_and_where(board)
    _summary(board)
    _budget(board)
    for incident in _INCIDENTS:
        _incident(board, *incident)
    _overdue(board)
    _jobs(board)
    _rankings(board)
    _health(board)
    return board


def _summary(board: dashboard.Dashboard) -> None:
    board.with_row(dashboard.Row("All requests"))
    requests = f"round({count(REQUESTS)})"
    board.with_panel(figure("Requests", "All requests in the time range.", requests, unit="short", width=3))
    shares = figure(
        "Share of requests in the time range",
        "Only dependency and internal are the service's to fix. The rest are ordinary exits of the product.",
        share(count(REQUESTS, FAILED, by=(CLASS,)), count(REQUESTS)),
        CLASS_NAME,
        unit="percentunit",
        width=21,
    )
    board.with_panel(by_class(shares))
    failures = rate(REQUESTS, FAILED, by=(CLASS,))
    description = "Failed requests a second, sampled or not."
    rates = chart("Failure rate by class", description, failures, CLASS_NAME, unit="reqps", width=12)
    board.with_panel(by_class(stacked(rates)))
    traffic = rate(REQUESTS, by=("job",))
    board.with_panel(
        chart("Request rate", "All requests a second.", traffic, "{{job}}", unit="reqps", width=12)
    )


def _budget(board: dashboard.Dashboard) -> None:
    in_range = share(count(REQUESTS, OURS, by=(CLASS,)), count(REQUESTS))
    board.with_row(dashboard.Row("Error budget"))
    burn = chart(
        "Error-budget burn rate",
        "At 1 the budget lasts exactly 30 days. 14.4 for an hour, or 6 for six hours, pages.",
        f"{share(step(REQUESTS, OURS, by=(CLASS,)), step(REQUESTS))}\n/ {ALLOWED}",
        CLASS_NAME,
        unit="short",
        width=16,
    )
    spent = figure(
        "Budget spent in the time range",
        "The part of a 30-day error budget that this time range used, if its traffic is typical.",
        f"{in_range}\n/ {ALLOWED} * $__range_s / (30 * 86400)",
        CLASS_NAME,
        unit="percentunit",
        width=8,
        height=8,
    )
    board.with_panel(by_class(burn)).with_panel(by_class(spent))


def _incident(
    board: dashboard.Dashboard,
    title: str,
    classes: tuple[FailureClass, ...],
    columns: tuple[str, ...],
    meaning: str,
) -> None:
    matcher = of_class(*classes)
    chosen = "".join(f"&var-class={name}" for name in classes)
    links = [panels.link("Failed requests in Tempo", "requests", chosen)]
    links.append(panels.link("Failed requests in Jaeger", "requests-jaeger", f"&var-class={classes[-1]}"))
    if FailureClass.DEPENDENCY in classes:
        links.insert(0, panels.link("Dependencies", "dependencies"))
    shares = chart(
        f"{title}: share of requests",
        f"A rise usually means: {meaning}.",
        share(step(REQUESTS, matcher, by=(CLASS,)), step(REQUESTS)),
        CLASS_NAME,
        unit="percentunit",
        width=7,
    )
    routes = chart(
        f"{title}: rate by route",
        "Each dot is one failed request: follow it to its trace.",
        or_else(named(rate(FAILURES, matcher, by=(ROUTE,)), ROUTE, "no route"), ROUTE),
        f"{{{{{ROUTE}}}}}",
        unit="reqps",
        width=8,
    )
    board.with_row(dashboard.Row(title))
    board.with_panel(by_class(stacked(shares)).links(links))
    board.with_panel(routes.color_scheme(panels.colour(FieldColorModeId.SHADES, CLASS_COLOURS[classes[0]])))
    description = "The ten commonest in the time range."
    board.with_panel(ranking(f"{title}: top codes", description, FAILURES, matcher, by=columns, width=9))


def _overdue(board: dashboard.Dashboard) -> None:
    board.with_row(dashboard.Row("Overdue requests"))
    waiting = chart(
        "Overdue requests: rate by dependency",
        "Requests that passed overdue_after with no response, by the call that they were waiting on.",
        or_else(named(rate(OVERDUE, by=(DEPENDENCY,)), DEPENDENCY, "no call in flight"), DEPENDENCY),
        f"{{{{{DEPENDENCY}}}}}",
        unit="reqps",
        width=12,
    )
    board.with_panel(stacked(waiting))
    description, columns = "The ten commonest in the time range.", (ROUTE, DEPENDENCY, "job")
    board.with_panel(ranking("Overdue requests: top routes", description, OVERDUE, by=columns, width=12))


def _jobs(board: dashboard.Dashboard) -> None:
    board.with_row(dashboard.Row("Jobs"))
    attempts = or_else(rate(JOBS, by=(CLASS,)), CLASS)
    description = "Every attempt counts, retries too. A success has the class none."
    classes = chart("Jobs: attempts by class", description, attempts, CLASS_NAME, unit="ops", width=7)
    board.with_panel(by_class(stacked(classes)))
    final = or_else(rate(JOBS, FINAL, JOB_FAILED, by=(JOB_NAME,)), JOB_NAME)
    description = "Jobs that failed and will not be tried again."
    board.with_panel(
        chart("Jobs: final failures", description, final, f"{{{{{JOB_NAME}}}}}", unit="ops", width=8)
    )
    description, columns = "The ten commonest in the time range.", (JOB_NAME, CLASS, "job")
    board.with_panel(
        ranking("Jobs: top final failures", description, JOBS, FINAL, JOB_FAILED, by=columns, width=9)
    )


def _rankings(board: dashboard.Dashboard) -> None:
    board.with_row(dashboard.Row("Top routes and codes"))
    for title, description, columns in (
        ("Top routes", "Where requests failed most in the time range.", (ROUTE, METHOD, CLASS, "job")),
        ("Top codes", "The commonest failure codes in the time range.", (CODE, STATUS, CLASS, "job")),
    ):
        board.with_panel(ranking(title, description, FAILURES, by=columns, width=12))


def _health(board: dashboard.Dashboard) -> None:
    board.with_row(dashboard.Row("Health of the instrumentation"))
    alive = f"count(last_over_time({select(REQUESTS, of_class(attributes.NONE))}[2m]))"
    description = "Processes that send metrics. At zero, the other panels say nothing about the service."
    board.with_panel(
        chart("Instances reporting", description, or_else(alive), "instances", unit="short", width=6)
    )
    for title, description, metric, name in (
        (
            "Background failures",
            "Work that failed after its request was answered, in the time range.",
            BACKGROUND_FAILURES,
            "job",
        ),
        (
            "Dropped spans",
            "Spans not delivered in the time range: a request ID may find nothing.",
            DROPPED_SPANS,
            attributes.DROP_REASON,
        ),
        (
            "Faults in errtrace",
            "Errors in errtrace itself, in the time range. The requests went on unharmed.",
            FAULTS,
            attributes.FAULT_STEP,
        ),
    ):
        label = spell(name)
        # Counts, since one such event matters.
        expression = or_else(f"round({count(metric, by=(label,))})", label)
        legend = f"{{{{{label}}}}}"
        board.with_panel(figure(title, description, expression, legend, unit="short", width=6, height=8))
