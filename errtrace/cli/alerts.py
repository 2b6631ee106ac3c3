"""`errtrace alerts`"""

import math
import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

from errtrace.monitoring import yaml_text
from errtrace.monitoring.alerts import Policy, prometheus_rule, rule_file

_Command = TypeVar("_Command", bound=Callable[..., None])
_SHARE = click.FloatRange(0, 100, min_open=True)


def _finite(context: click.Context, option: click.Parameter, value: Any) -> Any:
    # A range lets NaN through, and a rule that compares with it never fires.
    if isinstance(value, float) and not math.isfinite(value):
        raise click.BadParameter(f"{value} is not a usable number.")
    return value


def _option(flag: str, kind: Any, metavar: str, text: str) -> Callable[[_Command], _Command]:
    default = getattr(Policy, flag.removeprefix("--").replace("-", "_"))
    return click.option(
        flag, type=kind, metavar=metavar, default=default, show_default=True, callback=_finite, help=text
    )


@click.command()
@_option(
    "--objective",
    # Below 50 it is surely a fraction, such as 0.999, and would silence every page.
    click.FloatRange(50, 100, max_open=True),
    "PERCENT",
    "Requests that must not fail as `dependency` or `internal`, over 30 days.",
)
@_option("--min-failures", click.IntRange(1), "N", "Fewer failures than this raise no alert.")
@_option(
    "--spike-factor",
    click.FloatRange(1, min_open=True),
    "TIMES",
    "How far above its recent level a class is in a spike.",
)
@_option("--spike-share", _SHARE, "PERCENT", "The least share of requests that is a spike.")
@_option(
    "--outage-share", _SHARE, "PERCENT", "Failed requests or calls, or denied calls, that are an outage."
)
@_option(
    "--trouble-share", _SHARE, "PERCENT", "Timed-out, throttled or slow calls, or failed jobs, for a ticket."
)
@_option("--job", str, "REGEX", "Cover only these Prometheus jobs, to give them thresholds of their own.")
@_option("--grafana-url", str, "URL", "Where the dashboard links lead.")
@_option("--runbook-url", str, "URL", "Where you publish docs/runbooks.md.")
@click.option("--prometheus-rule", "operator", is_flag=True, help="Print a PrometheusRule for Kubernetes.")
def command(operator: bool, **choices: Any) -> None:
    """Print Prometheus recording and alerting rules."""
    policy = Policy(**choices)
    try:
        re.compile(policy.job)
    except re.error as error:
        raise click.BadParameter(f"not a regular expression: {error}.", param_hint="'--job'") from None
    if not re.match(r"https?://[^/]", policy.grafana_url, re.IGNORECASE):
        raise click.BadParameter("it must begin with http:// or https://.", param_hint="'--grafana-url'")
    if 14.4 * (100 - policy.objective) >= 100:
        click.echo(
            "Warning: at this objective even a total outage takes hours to page, if it does.", err=True
        )
    click.echo("# Written by `errtrace alerts`, whose options set the objective and the thresholds.")
    click.echo(yaml_text.dump(prometheus_rule(policy) if operator else rule_file(policy)), nl=False)
