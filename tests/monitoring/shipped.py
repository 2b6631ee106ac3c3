"""The committed dashboards and configurations, read as their programs would read them."""

import json
import re
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
COLLECTORS = ROOT / "collectors"
ALERTS = ROOT / "dashboards" / "alerts.yaml"
DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in sorted(ROOT.glob("dashboards/*.json"))}
VARIABLE = re.compile(r"\$\{(\w+)(?::\w+)?\}|\$(\w+)")


def config(name):
    return yaml.safe_load((COLLECTORS / name).read_text())


def alerts():
    groups = yaml.safe_load(ALERTS.read_text())["groups"]
    return [rule for group in groups for rule in group["rules"] if "alert" in rule]


def panels(board):
    return [panel for panel in board["panels"] if panel["type"] != "row"]


def targets(plugin):
    """(panel title, query) for every query of every dashboard over one kind of data source."""
    return [
        (panel["title"], target)
        for board in DASHBOARDS.values()
        for panel in panels(board)
        for target in panel["targets"]
        if target["datasource"]["type"] == plugin
    ]


def fill(query, values):
    """Put values in place of variables, as Grafana does."""
    return VARIABLE.sub(lambda match: str(values[match[1] or match[2]]), query)


def promql(target, *, job, step_seconds, range_seconds, **chosen):
    """A panel's query, with "All" for each variable that is not chosen."""
    variables = [one for board in DASHBOARDS.values() for one in board["templating"]["list"]]
    values = {one["name"]: one.get("allValue") or ".+" for one in variables} | {
        "job": job,
        "objective": 99.9,
        "__interval": f"{step_seconds}s",
        "__interval_ms": step_seconds * 1000,
        "__range": f"{range_seconds}s",
        "__range_s": range_seconds,
    }
    return fill(target["expr"], values | chosen)
