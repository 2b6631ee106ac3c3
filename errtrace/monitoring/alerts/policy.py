"""What can be chosen about the alert rules, and the shape that every alert has."""

import json
from dataclasses import dataclass
from typing import Any, Literal

from errtrace.monitoring import promql

Rule = dict[str, Any]
Severity = Literal["page", "ticket"]

#: For annotations: "shop in production", or just "shop".
WHERE = f"{{{{ $labels.job }}}}{{{{ with $labels.{promql.ENVIRONMENT} }}}} in {{{{ . }}}}{{{{ end }}}}"
PERCENT = "{{ $value | humanizePercentage }}"


@dataclass(frozen=True)
class Policy:
    """Shares and the objective are percentages."""

    objective: float = 99.9
    min_failures: int = 10
    spike_factor: float = 3
    spike_share: float = 2
    outage_share: float = 25
    trouble_share: float = 5
    job: str = ""
    grafana_url: str = "http://localhost:3000"
    runbook_url: str = "docs/runbooks.md"
    #: The length of every window's minute, so that a test can play an hour in little time.
    minute_ms: int = 60_000

    @property
    def budget(self) -> str:
        """The share of requests that may fail, as a PromQL number."""
        return fraction(100 - self.objective)

    def window(self, minutes: float) -> str:
        milliseconds = round(minutes * self.minute_ms)
        units = {"d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}
        return next(
            f"{milliseconds // size}{unit}" for unit, size in units.items() if not milliseconds % size
        )

    def select(self, metric: str, *matchers: str) -> str:
        """The series of a metric that belong to the chosen jobs."""
        jobs = self.job and f"job=~{json.dumps(self.job, ensure_ascii=False)}"
        return promql.select(metric, jobs, *matchers)

    def total(self, metric: str, *matchers: str, by: tuple[str, ...] = ()) -> str:
        """A sum for each service."""
        return promql.total(self.select(metric, *matchers), *promql.SERVICE, *by)

    def paging(self, name: str) -> str:
        """The pages of that name that are firing, for a rule that holds until its own end condition."""
        return self.select("ALERTS", f'alertname="{name}"', 'severity="page"', 'alertstate="firing"')

    def alert(
        self,
        name: str,
        expression: str,
        *,
        severity: Severity,
        kind: str,
        minutes: float,
        summary: str,
        description: str,
        linger: float = 0,
    ) -> Rule:
        """An alert that fires once `expression` has held for `minutes`."""
        dashboard = "errtrace-dependencies" if kind == "dependency" else "errtrace-overview"
        link = f"{self.grafana_url.rstrip('/')}/d/{dashboard}?var-job={{{{ $labels.job | urlquery }}}}"
        link += if_label(promql.ENVIRONMENT, "&var-environment={{ . | urlquery }}")
        if kind == "dependency":
            link += if_label(promql.DEPENDENCY, "&var-dependency={{ . | urlquery }}")
        return {
            "alert": name,
            "expr": expression,
            "for": self.window(minutes),
            **({"keep_firing_for": self.window(linger)} if linger else {}),
            "labels": {"severity": severity, "kind": kind},
            "annotations": {
                "summary": summary,
                "description": description,
                "dashboard_url": link,
                "runbook_url": f"{self.runbook_url}#{name.lower()}",
            },
        }


def fraction(percent: float) -> str:
    """A percentage as a PromQL number, without the noise of binary floats."""
    return f"{percent / 100:.8g}"


def label(name: str) -> str:
    return f"{{{{ $labels.{name} }}}}"


def if_label(name: str, text: str) -> str:
    """Text for the alerts that have a label. `{{ . }}` in it is the label's value."""
    return f"{{{{ with $labels.{name} }}}}{text}{{{{ end }}}}"


def record(name: str, expression: str) -> Rule:
    return {"record": name, "expr": expression}
