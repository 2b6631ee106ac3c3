import json

import pytest

from errtrace.reports.formatting import printable
from tests.support.cli import invoke
from tests.support.recorded import story, write
from tests.support.scenes import hostile, stored


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("groups") / "traces.db", story())
    return lambda *arguments: invoke(*arguments, "--store", path, color=False)


def listed(run, *arguments):
    return json.loads(run("groups", "--json", *arguments).stdout)["groups"]


def test_what_is_new_comes_first_and_product_exits_last(run):
    crash, *rest = listed(run)
    assert [(group["title"], group["count"]) for group in rest] == [
        ("Internal failure in job send_receipt (soft_time_limit)", 2),
        ("payments timed out", 30),
        ("Validation failure on /orders", 60),
    ]
    assert crash | {"id": 0, "first_seen": 0, "last_seen": 0} == {
        "id": 0,
        "title": "KeyError in total (shop/cart.py)",
        "class": "internal",
        "count": 12,
        "first_seen": 0,
        "last_seen": 0,
        "routes": ["/cart"],
        "releases": ["2.3.0"],
        "request_ids": [f"crash-{n}" for n in range(5)],
        "total": 12,
        "services": ["shop"],
        "jobs": [],
        "new": True,
        "came_back": False,
    }
    assert crash["first_seen"] < crash["last_seen"] and rest[-1]["releases"] == ["2.2.0", "2.3.0"]
    assert "KeyError in total (shop/cart.py)  [new in 2.3.0]  " in run("groups").stdout.splitlines()[1]


def test_a_group_is_described_and_its_failures_listed(run):
    (outage,), crash = listed(run, "--class", "dependency"), listed(run)[0]["id"]
    requests = json.loads(run("list", "--json", "--group", outage["id"].upper()).stdout)["requests"]
    assert {each["failure"]["dependency"] for each in requests} == {"payments"} and len(requests) == 30
    page = run("groups", crash).stdout
    assert "seen 12 times since release 2.3.0" in page and "line 7, in total" in page
    assert [(each["name"], each["value"]) for each in listed(run, crash)[0]["shared"]] == [
        ("route", "/cart"),
        ("release", "2.3.0"),
    ]


def test_nothing_found_says_where_it_looked(run):
    assert listed(run, "--service", "absent") == []
    assert "No failures in the last 1 s in the store" in run("groups", "--since", "1s").stderr
    assert run("groups", "absent\udcff").exit_code == 1
    assert run("groups", "--environment", "production").exit_code == 2


def test_the_list_has_what_no_status_code_shows(run):
    def line(request_id, *arguments):
        lines = run("list", "--limit", "200", *arguments).stdout.splitlines()
        return [" ".join(text.split()[3:]) for text in lines if f" {request_id} " in text]

    assert line("hung")[0].startswith("POST /orders no answer overdue - ")
    assert line("slow")[0].startswith("POST /orders 200 overdue - ended after 30 s")
    assert line("tool") == line("tool", "--class", "internal")
    assert line("tool") == ["POST /mcp 200 internal verify_first tools/call refund failed"]
    assert line("tool", "--class", "validation") == line("tool", "--dependency", "cache") == []
    assert [" job internal " in text for text in line("queued")] == [True, True]
    assert line("hidden") == [] and "200 recovered - cache" in line("hidden", "--dependency", "cache")[0]
    overdue = json.loads(run("list", "--overdue", "--json").stdout)["requests"]
    assert [(each["request_id"], each["status"], each["listed_as"]) for each in overdue] == [
        ("hung", None, "overdue"),
        ("slow", 200, "overdue"),
    ]
    assert "--overdue shows 1 older request that never ended" in run("list", "--limit", "1").stderr


def test_recorded_text_stays_on_its_line(tmp_path):
    path = stored(tmp_path / "traces.db", hostile()).path
    ids = [group["id"] for group in json.loads(invoke("groups", "--json", "--store", path).stdout)["groups"]]
    for arguments in ([], *([each] for each in ids)):
        lines = invoke("groups", *arguments, "--store", path).stdout.split("\n")
        assert lines[1:] and lines == [printable(line) for line in lines]
