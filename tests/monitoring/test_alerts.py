"""`errtrace alerts`. What the rules do is tested with promtool, in tests/stack."""

import re

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from errtrace.monitoring import yaml_text
from errtrace.monitoring.alerts import Policy, rule_file
from tests.monitoring.shipped import DASHBOARDS, ROOT, alerts
from tests.support.cli import invoke


def run(*arguments):
    return invoke("alerts", *arguments)


def test_the_output_reads_back_as_the_rules():
    assert yaml.safe_load(run().stdout) == rule_file(Policy())


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.text() | st.text(' \n"#:-a1') | st.sampled_from(["no", "Null", "1e3", "5m", "a: b", "a:", "~"]))
def test_any_text_survives_being_written_as_yaml(text):
    document = {"groups": [{"first": text, "labels": {"last": text}}]}
    assert yaml.safe_load(yaml_text.dump(document)) == document


@pytest.mark.parametrize(
    ("flag", "value", "expected"),
    [
        ("--objective", "99.95", "> 14.4 * 0.0005\n"),
        ("--min-failures", "42", ">= 42\n"),
        ("--spike-factor", "7", "> 7 * ("),
        ("--spike-share", "11", ">= 0.11\n"),
        ("--outage-share", "60", ">= 0.6\n"),
        ("--trouble-share", "1.5", ">= 0.015\n"),
        ("--grafana-url", "https://example.com/grafana/", "https://example.com/grafana/d/errtrace-overview?"),
        ("--runbook-url", "https://example.com/runbooks", "https://example.com/runbooks#errtracedenialspike"),
    ],
)
def test_each_option_reaches_the_rules(flag, value, expected):
    assert expected not in run().stdout
    assert expected in run(flag, value).stdout


def test_job_narrows_every_selector():
    groups = yaml.safe_load(run("--job", r"shop/.+\.eu").stdout)["groups"]
    for expression in (rule["expr"] for group in groups for rule in group["rules"]):
        metrics = re.findall(
            r"\berrtrace_\w+_(?:total|bucket)\b(?!:)|\b(?:job|instance)\w*:|ALERTS", expression
        )
        assert expression.count(r'{job=~"shop/.+\\.eu"') == len(metrics) > 0


def test_a_prometheus_rule_holds_the_same_groups_under_a_name_for_its_jobs():
    resource = yaml.safe_load(run("--prometheus-rule", "--job", "Shop/.*|pay").stdout)
    assert (resource["apiVersion"], resource["kind"]) == ("monitoring.coreos.com/v1", "PrometheusRule")
    assert resource["metadata"]["name"] == "errtrace-shop-pay"
    assert resource["spec"] == rule_file(Policy(job="Shop/.*|pay"))


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        *(("--objective", value) for value in ("100", "0.999", "-1", "nan", "high")),
        ("--spike-factor", "1"),
        ("--spike-factor", "inf"),
        ("--outage-share", "101"),
        ("--min-failures", "0"),
        ("--job", "(shop"),
        ("--grafana-url", "grafana.example.com"),
    ],
)
def test_a_value_that_would_make_useless_rules_is_refused(flag, value):
    result = run(flag, value)
    assert (result.exit_code, result.stdout) == (2, "")
    assert flag in result.stderr


def test_an_objective_too_loose_for_the_fast_burn_rate_is_warned_of():
    assert "Warning" in run("--objective", "90").stderr
    assert run("--objective", "99").stderr == ""


def test_only_what_hurts_users_pages():
    paging = {rule["labels"]["kind"] for rule in alerts() if rule["labels"]["severity"] != "ticket"}
    assert paging == {"dependency", "internal", "silence", "denial", "overdue"}


def test_every_alert_links_to_a_dashboard_and_a_runbook_section():
    sections = re.findall(r"^## (Errtrace\w+)$", (ROOT / "docs/runbooks.md").read_text(), re.MULTILINE)
    assert set(sections) == {rule["alert"] for rule in alerts()}
    for rule in alerts():
        links = rule["annotations"]
        assert links["runbook_url"] == f"docs/runbooks.md#{rule['alert'].lower()}"
        board = DASHBOARDS[re.search(r"/d/([\w-]+)", links["dashboard_url"])[1]]
        names = {variable["name"] for variable in board["templating"]["list"]}
        assert set(re.findall(r"var-(\w+)=", links["dashboard_url"])) <= names
