"""Plays made-up traffic through `promtool test rules`, at the real windows and export interval."""

import json
import subprocess

from errtrace.monitoring import promql
from tests.monitoring.shipped import ALERTS
from tests.support.programs import require_program

_LABELS = {
    "job": "job",
    "dependency": promql.DEPENDENCY,
    "environment": promql.ENVIRONMENT,
    "route": promql.ROUTE,
    "group": promql.GROUP,
    "name": promql.JOB_NAME,
}


def check(folder, series, expectations, *, rules=ALERTS, every="1m", alerts=()):
    """Each expectation is (minute, PromQL, {labels: value})."""
    tests = [
        {
            "eval_time": f"{minute}m",
            "expr": expression,
            "exp_samples": [{"labels": labels, "value": value} for labels, value in samples.items()],
        }
        for minute, expression, samples in expectations
    ]
    file = folder / "test.yaml"
    case = {"interval": "1m", "input_series": series, "promql_expr_test": tests, "alert_rule_test": alerts}
    rule_files = [str(rules)] if rules else []
    file.write_text(json.dumps({"rule_files": rule_files, "evaluation_interval": every, "tests": [case]}))
    result = subprocess.run(
        [require_program("promtool"), "test", "rules", file], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr


def _alerts(minute, selector, names):
    labels = ['{{alertname="Errtrace{}",severity="{}"}}'.format(*name.split()) for name in names]
    return minute, f"group by (alertname, severity) ({selector})", dict.fromkeys(labels, 1)


def firing(minute, *names):
    """Exactly these alerts, each given as "Name severity", fire at that minute."""
    return _alerts(minute, 'ALERTS{alertstate="firing"}', names)


def ever_fired(minute, *names):
    """Exactly these have fired up to that minute."""
    return _alerts(minute, 'last_over_time(ALERTS{alertstate="firing"}[1y])', names)


def labels(alert):
    """The labels of an alert that is written as in situations.py."""
    name, severity, *pairs = alert.split()
    more = {_LABELS[key]: value for key, value in (pair.split("=") for pair in pairs)}
    return {"alertname": f"Errtrace{name}", "severity": severity, "job": "shop", **more}


def exactly(minute, selector, alerts):
    """The series of `selector` are these alerts, with these labels."""
    sets = [",".join(f'{key}="{value}"' for key, value in labels(alert).items()) for alert in alerts]
    expression = f"group by (alertname, severity, {', '.join(_LABELS.values())}) ({selector})"
    return minute, expression, {f"{{{one}}}": 1 for one in sets}
