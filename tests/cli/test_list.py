import json

import pytest

from errtrace.reports.formatting import printable
from tests.support.cli import invoke
from tests.support.scenes import hostile, request, stored, timeout


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("list") / "traces.db"
    duplicate = request(
        "PUT /carts", id="dup", at=5000, service="carts", status=409, cls="conflict", code="taken"
    )
    stored(path, timeout("slow"), [duplicate], timeout("old", at=-7_200_000), [request(id="fine")])
    return str(path)


def run(store, *arguments):
    return invoke(*arguments, "--store", store, color=False)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ([], ["dup", "slow"]),
        (["--since", "3h"], ["dup", "slow", "old"]),
        (["--since", "yesterday"], ["dup", "slow", "old"]),
        (["--since", "1 hour ago"], ["dup", "slow"]),
        (["--class", "not-found"], []),
        (["--class", "RateLimited"], []),
        (["--limit", "1"], ["dup"]),
        (["--class", "Dependency"], ["slow"]),
        (["--service", "carts"], ["dup"]),
        (["--route", "/orders"], ["slow"]),
        (["--dependency", "payments"], ["slow"]),
        (["--code", "taken"], ["dup"]),
        (["--code", "TAKEN"], ["dup"]),
        (["--class", "internal"], []),
    ],
)
def test_filters(store, arguments, expected):
    listed = json.loads(run(store, "list", "--json", *arguments).stdout)["requests"]
    assert [each["request_id"] for each in listed] == expected


def test_json_is_the_first_part_of_what_show_prints(store):
    listed = json.loads(run(store, "list", "--json").stdout)["requests"][1]
    (shown,) = json.loads(run(store, "show", "slow", "--json").stdout)["requests"]
    assert listed == {key: shown[key] for key in listed}


def test_a_line_holds_the_id_and_the_diagnosis(store):
    line = " ".join(run(store, "list").stdout.splitlines()[2].split())
    assert (
        "slow shop POST /orders 504 dependency verify_first payments, read timeout at 300 of 300 ms" in line
    )


def test_an_empty_list_says_where_it_looked(store):
    result = run(store, "list", "--since", "1s")
    assert (result.exit_code, result.stdout) == (0, "")
    assert f"No failed requests in the last 1 s in the store {store}" in result.stderr


def test_a_folder_with_no_store_is_not_called_damaged(tmp_path):
    assert f"no store at {tmp_path / '.errtrace' / 'traces.db'} yet" in run(str(tmp_path), "list").stderr


def test_a_wrong_class_names_the_right_ones(store):
    result = run(store, "list", "--class", "timeout")
    assert result.exit_code == 2
    assert "rate_limited" in result.stderr


def test_recorded_text_stays_on_its_line(tmp_path):
    stored(tmp_path / "traces.db", hostile())
    lines = run(str(tmp_path / "traces.db"), "list").stdout.rstrip("\n").split("\n")
    assert len(lines) == 3
    assert lines == [printable(line) for line in lines]
