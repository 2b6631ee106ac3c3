"""Which dependency fails, how, and whom does it hurt?"""

from grafana_foundation_sdk.builders import dashboard

from dashboards import panels
from dashboards.panels import by_class, chart, figure, ranking, stacked
from dashboards.queries import CLASS_NAME, FAILED, count, named, or_else, rate, select, share, step
from errtrace.model.kinds import FailureClass, Verdict
from errtrace.monitoring.promql import (
    BUDGET_USED,
    CALLOUTS,
    CAUSE,
    CLASS,
    DEPENDENCY,
    FAILURES,
    METHOD,
    NEARLY_USED,
    NOT_ABANDONED,
    OVERDUE,
    ROUTE,
    VERDICT,
    of_class,
)

_CHOSEN = f'{DEPENDENCY}=~"$dependency"'
_EACH = (DEPENDENCY,)
_NAME = f"{{{{{DEPENDENCY}}}}}"
_DOWN = of_class(FailureClass.DEPENDENCY)


def build() -> dashboard.Dashboard:
    board = panels.board("dependencies", "Dependencies", "Calls to services, databases and brokers.")
    board.with_variable(panels.any_of(panels.label_variable("dependency", select(CALLOUTS), DEPENDENCY)))
    _availability(board)
    _failures(board)
    _budget(board)
    _routes(board)
    return board


def _availability(board: dashboard.Dashboard) -> None:
    def available(measure) -> str:
        down, calls = (measure(CALLOUTS, _CHOSEN, matcher, by=_EACH) for matcher in (_DOWN, NOT_ABANDONED))
        # A dependency that never failed has no series to divide.
        return or_else(f"1 - {down} / ({calls} > 0)\nor 1 + 0 * {calls}", DEPENDENCY, 1)

    meaning = "Calls that got an answer other than a server error. A 404, a 429 or a duplicate key is one."
    board.with_row(dashboard.Row("Availability"))
    whole = figure(
        "Availability in the time range", meaning, available(count), _NAME, unit="percentunit", width=24
    )
    board.with_panel(whole.decimals(2))
    board.with_panel(
        chart("Availability", meaning, available(step), _NAME, unit="percentunit", width=12).max(1)
    )
    calls = or_else(rate(CALLOUTS, _CHOSEN, by=_EACH), DEPENDENCY)
    board.with_panel(
        chart("Calls", "Every attempt counts, retries too.", calls, _NAME, unit="reqps", width=12)
    )


def _failures(board: dashboard.Dashboard) -> None:
    def split(title: str, description: str, label: str, legend: str):
        expression = or_else(named(rate(CALLOUTS, _CHOSEN, FAILED, by=(label,)), label, "unstated"), label)
        return stacked(chart(title, description, expression, legend, unit="reqps", width=8))

    board.with_row(dashboard.Row("Failed calls"))
    answers = "The class of the other side's answer. Only dependency means that it is down."
    board.with_panel(by_class(split("Classes", answers, CLASS, CLASS_NAME)))
    causes = "How calls failed: status and body are answers, the rest are transport errors."
    board.with_panel(split("Causes", causes, CAUSE, f"{{{{{CAUSE}}}}}"))
    board.with_panel(split("Verdict mix", "What the caller should do next.", VERDICT, f"{{{{{VERDICT}}}}}"))
    unknown = chart(
        "Unknown outcomes",
        "Calls that may have taken effect and are not safe to repeat (verify_first). Reconcile these.",
        or_else(rate(CALLOUTS, _CHOSEN, f'{VERDICT}="{Verdict.VERIFY_FIRST}"', by=_EACH), DEPENDENCY),
        _NAME,
        unit="reqps",
        width=12,
    )
    board.with_panel(unknown)
    description, columns = "The ten commonest in the time range.", (DEPENDENCY, CLASS, CAUSE, VERDICT)
    board.with_panel(ranking("Top failures", description, CALLOUTS, _CHOSEN, FAILED, by=columns, width=12))


def _budget(board: dashboard.Dashboard) -> None:
    def buckets(*matchers: str, by: tuple[str, ...] = _EACH) -> str:
        return step(f"{BUDGET_USED}_bucket", _CHOSEN, *matchers, by=by)

    timed, comfortable = buckets('le="+Inf"'), buckets(f'le="{NEARLY_USED}"')
    board.with_row(dashboard.Row("Timeout budget"))
    for title, description, expression in (
        (
            "Budget used, 95th percentile",
            "Time taken over time allowed; timeouts begin at 100%. Calls with no limit are not here.",
            # The comparison drops the NaN of a dependency that nobody called.
            f"histogram_quantile(0.95, {buckets(by=(DEPENDENCY, 'le'))}) >= 0",
        ),
        (
            f"Calls past {NEARLY_USED:.0%} of their budget",
            "The share of calls that timed out or nearly did.",
            share(f"({timed} - {comfortable})", timed, on=DEPENDENCY),
        ),
    ):
        board.with_panel(
            chart(title, description, or_else(expression, DEPENDENCY), _NAME, unit="percentunit", width=12)
        )


def _routes(board: dashboard.Dashboard) -> None:
    board.with_row(dashboard.Row("Routes hurt"))
    blamed = chart(
        "Failed requests by dependency",
        "Our own requests that failed because of it. Each dot is one of them: follow it to its trace.",
        or_else(rate(FAILURES, _CHOSEN, _DOWN, by=_EACH), DEPENDENCY),
        _NAME,
        unit="reqps",
        width=8,
    )
    links = [
        panels.link(f"Failed requests in {backend}", name, f"&var-class={FailureClass.DEPENDENCY}")
        for backend, name in (("Tempo", "requests"), ("Jaeger", "requests-jaeger"))
    ]
    board.with_panel(blamed.links(links))
    overdue = or_else(rate(OVERDUE, _CHOSEN, by=_EACH), DEPENDENCY)
    description = "Our own requests that passed overdue_after while they waited on it."
    board.with_panel(
        chart("Overdue requests by dependency", description, overdue, _NAME, unit="reqps", width=7)
    )
    description = "A failure that a retry or a fallback absorbed hurts no route."
    columns = (DEPENDENCY, ROUTE, METHOD, "job")
    board.with_panel(
        ranking("Routes that each one hurts", description, FAILURES, _CHOSEN, _DOWN, by=columns, width=9)
    )
