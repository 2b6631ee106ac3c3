"""Who hears of what, from a real Alertmanager."""

import time

import httpx
import pytest

from tests.monitoring.shipped import alerts
from tests.stack import promtool
from tests.stack.servers import alertmanager
from tests.stack.situations import TROUBLE
from tests.support.programs import eventually

RECEIVERS = {
    "DependencyBurnRate page": "dependency-pager",
    "DependencyBurnRate ticket": "dependency-tickets",
    "InternalBurnRate page": "service-pager",
    "InternalBurnRate ticket": "service-tickets",
    "DependencyOutage page": "dependency-pager",
    "DependencyTimeouts ticket": "dependency-tickets",
    "DependencyThrottling ticket": "dependency-tickets",
    "DependencyCredentialsRejected ticket": "dependency-tickets",
    "DependencyBudgetNearlyUsed ticket": "dependency-tickets",
    "ValidationSpike ticket": "client-tickets",
    "DenialSpike ticket": "security-tickets",
    "NotFoundSpike ticket": "client-tickets",
    "ConflictSpike ticket": "product-tickets",
    "DomainSpike ticket": "product-tickets",
    "RateLimitSpike ticket": "client-tickets",
    "ServiceSilent page": "service-pager",
    "ServiceSilent ticket": "service-tickets",
    "DependencyOutage ticket": "dependency-tickets",
    "DependencyRouteFailing page": "dependency-pager",
    "InternalRouteFailing page": "service-pager",
    "InternalNewFailure ticket": "service-tickets",
    "DenialSpike page": "service-pager",
    "RequestsOverdue page": "service-pager",
    "RequestsOverdue ticket": "service-tickets",
    "JobFailures ticket": "service-tickets",
}
LABELS = {
    f"{rule['alert'].removeprefix('Errtrace')} {rule['labels']['severity']}": {
        "alertname": rule["alert"],
        **rule["labels"],
    }
    for rule in alerts()
}


def labels(name, job, dependency=""):
    return LABELS[name] | {"job": job} | ({"errtrace_dependency_name": dependency} if dependency else {})


def notifications(folder, sent, count):
    """What people get, once `count` alerts have reached them."""
    with alertmanager(folder) as (url, heard):
        httpx.post(
            f"{url}/api/v2/alerts", json=[{"labels": one} for one in sent], timeout=30
        ).raise_for_status()
        eventually(lambda: sum(len(group) for _, group in heard) >= count, what="notifications")
        # Time for any that should not come.
        time.sleep(1.5)
    return heard


def delivered(folder, sent, count):
    return [(receiver, alert) for receiver, group in notifications(folder, sent, count) for alert in group]


def test_each_alert_reaches_its_own_people(tmp_path):
    sent = [labels(name, job=name) | {"deployment_environment_name": name} for name in LABELS]
    heard = delivered(tmp_path, sent, len(LABELS))
    assert sorted((alert["job"], receiver) for receiver, alert in heard) == sorted(RECEIVERS.items())


@pytest.mark.parametrize("name", TROUBLE)
def test_people_hear_just_enough_of(tmp_path, name):
    case = TROUBLE[name]
    sent = [LABELS[" ".join(alert.split()[:2])] | promtool.labels(alert) for alert in case.alerts]
    heard = notifications(tmp_path, sent, sum(len(one) - 1 for one in case.heard))
    assert sorted((to, *sorted(map(sent.index, group))) for to, group in heard) == sorted(case.heard)


def test_an_outage_inhibits_its_echoes_and_nothing_else(tmp_path):
    news = [
        labels("DependencyOutage page", "shop", "db"),
        labels("DependencyOutage page", "shop", "queue"),
        labels("DependencyTimeouts ticket", "shop", "cache"),
        labels("InternalBurnRate page", "shop"),
        labels("ConflictSpike ticket", "shop"),
        labels("DependencyBurnRate page", "billing"),
        labels("DependencyBurnRate page", "billing", "db"),
        labels("DependencyBurnRate page", "shop", "payments"),
        labels("DependencyOutage ticket", "shop", "search"),
    ]
    echoes = [
        labels("DependencyBurnRate page", "shop"),
        labels("DependencyBurnRate ticket", "shop"),
        labels("DependencyTimeouts ticket", "shop", "db"),
        labels("DependencyThrottling ticket", "shop", "db"),
        labels("DependencyBudgetNearlyUsed ticket", "shop", "db"),
        labels("DependencyBudgetNearlyUsed ticket", "shop", "cache"),
        labels("InternalBurnRate ticket", "shop"),
        labels("DependencyBurnRate page", "shop", "db"),
        labels("RequestsOverdue page", "shop", "db"),
        labels("DependencyTimeouts ticket", "billing", "db"),
        labels("DependencyTimeouts ticket", "shop", "search"),
    ]
    heard = delivered(tmp_path, echoes + news, len(news))
    assert {frozenset(alert.items()) for _, alert in heard} == {frozenset(one.items()) for one in news}
