"""Prometheus recording and alerting rules: one module for each kind of trouble."""

import re

from errtrace.monitoring.alerts import burn, counts, dependencies, new_failures, routes, silence, spikes, work
from errtrace.monitoring.alerts.policy import Policy, Rule

__all__ = ["Policy", "prometheus_rule", "rule_file"]


def rule_file(policy: Policy) -> Rule:
    # A group's rules run in order, so each alert reads the counts of the same moment.
    modules = (counts, burn, routes, dependencies, spikes, silence, work)
    rules = [rule for module in modules for rule in module.rules(policy)]
    return {
        "groups": [
            {"name": "errtrace", "interval": policy.window(0.5), "rules": rules},
            # Apart, because it reads a week of history.
            {
                "name": "errtrace-new-failures",
                "interval": policy.window(1),
                "rules": new_failures.rules(policy),
            },
        ]
    }


def prometheus_rule(policy: Policy) -> Rule:
    """The same rules as a resource of the Prometheus Operator."""
    # Rules for different jobs must not replace one another when applied.
    name = "-".join(["errtrace", *re.findall("[a-z0-9]+", policy.job.lower())])[:253].rstrip("-")
    return {
        "apiVersion": "monitoring.coreos.com/v1",
        "kind": "PrometheusRule",
        "metadata": {"name": name, "labels": {"app.kubernetes.io/name": "errtrace"}},
        "spec": rule_file(policy),
    }
