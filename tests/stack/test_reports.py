"""`show`, `list` and `audit` on what a real service, its Celery worker and its PostgreSQL recorded."""

import json
import tomllib

import pytest

for library in ("celery", "mcp", "openai", "psycopg", "strawberry", "stripe"):
    pytest.importorskip(library)

from tests.stack.shop_traffic import record  # noqa: E402
from tests.support.cli import invoke  # noqa: E402


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    store = record(tmp_path_factory.mktemp("shop"))
    return lambda *arguments: invoke(*arguments, "--store", store).stdout


SHOWN = {
    "commit": [
        "Dependency failure: payments, read timeout at 300 of 300 ms",
        "\nAlready done:   postgresql COMMIT (INSERT orders, UPDATE stock)\n",
        "May be done:    payments POST /charges, read timeout\nRolled back:    nothing\n",
        "seen 2 times since release 2.3.0",
        *("order of 2 items accepted", "-> postgresql COMMIT", "charging the card", "-> payments"),
    ],
    "server-limit": ["(the server set it)", "Rolled back:    postgresql ROLLBACK (INSERT orders)"],
    "duplicate": ["ms; there is nothing to retry", "UniqueViolation (23505), handled"],
    "loop": ["SELECT orders (300 calls)", "UPDATE stock"],
    "declined": ["payments answered 402 (card_declined); repeating cannot help, as the call was declined."],
    "own-402": ["Domain rejection: payments answered 402 (card_declined);"],
    "key": ["repeating cannot help, as our credentials are rejected."],
    "quota": ["repeating cannot help, as our quota is spent."],
    "late": [
        "Succeeded",
        "Still running after 1 s: blocking the event loop at reported_service.py",
        "status 200",
    ],
    "stuck": ["Still running after 1 s: waiting on payments, which has no timeout, at reported_service.py:"],
    "jobs": [
        "The request itself answered 202",
        *("send_receipt on worker: failed for good after 3 attempts", "retried", "retried", "final failure"),
    ],
    "limits": [
        "Jobs",
        "soft time limit of 1 s",
        "killed at its hard time limit of 1 s",
        "its worker was lost",
    ],
    "price": ["Internal failure: KeyError ('price'), in field price of query Basket;"],
    "balance": ["Dependency failure: payments answered 503, in field balance of query Basket;"],
    "forecast": ["Dependency failure in tools/call forecast: payments answered 503;"],
    "divide": ["Internal failure in tools/call divide:"],
}


@pytest.mark.parametrize("name", SHOWN)
def test_show(run, name):
    """The phrases come in this order."""
    rest = run("show", name)
    for phrase in SHOWN[name]:
        assert phrase in rest
        rest = rest.partition(phrase)[2]


def test_list_has_the_failures_that_no_status_shows(run):
    listed = {each["request_id"] for each in json.loads(run("list", "--json"))["requests"]}
    assert listed >= {"stuck", "jobs", "limits", "price", "forecast", "divide"}


def test_audit(run):
    findings = json.loads(run("audit", "--json"))["findings"]
    found = {(each["check"], each["request_id"]): each for each in findings if each["dependency"] != "redis"}
    assert found.keys() == {
        ("job_unverified_retry", "jobs"),
        ("job_retry_after_never", "jobs"),
        ("failed_after_commit", "commit"),
        ("suspected_failure", "sms"),
        ("retry_after_never", "quota"),
        ("write_in_get", "loop"),
        ("repeated_statement", "loop"),
        ("mixed_formats", "declined"),
    }
    assert "max_retries" in found["retry_after_never", "quota"]["fix"]
    pasted = tomllib.loads(found["suspected_failure", "sms"]["fix"].partition("\n")[2])
    assert pasted == {"dependencies": {"payments": {"success_field": "code", "success_values": [0]}}}
