import json
import os
import re
import subprocess
import sys
from dataclasses import replace

import pytest

from errtrace.reports.formatting import printable
from tests.support.cli import invoke
from tests.support.scenes import cascade, hostile, request, stored, timeout

UUID, TWIN = "0f8fad5b-d9cb-469f-a165-70867728950e", "0f8fad5b-1111-469f-a165-70867728950e"
TRACE = "4bf92f3577b34da6a3ce929d0e0e4736"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("show") / "traces.db"
    reused = [[request(id="reused", at=at)] for at in range(5)]
    reused += [[replace(request(id=UUID), trace_id=TRACE)], [request(id=TWIN)]]
    stored(path, timeout("slow"), cascade("deep"), hostile("nasty"), hostile("wide", "支払い"), *reused)
    return str(path)


def show(store, *arguments, **options):
    return invoke("show", *arguments, "--store", store, **options)


def test_the_sentence_comes_first_and_then_the_sections(store):
    result = show(store, "slow")
    first, *rest = result.stdout.splitlines()
    assert result.exit_code == 0
    assert first.startswith("Dependency failure: payments, read timeout at 300 of 300 ms;")
    headings = [line for line in rest if line[:1].strip()]
    assert headings == ["What the client saw", "Evidence", "Exception chain (shop)", "Trace"]
    assert '"request_id": "slow"' in result.stdout


def test_the_tree_crosses_services(store):
    output = show(store, "deep").stdout
    assert re.search(
        r"billing +-> ledger GET /balance \(attempt 3\) +20 of 50 ms +connection refused", output
    )
    assert re.search(r"ledger .* <- root cause", output)


def test_pasted_text_as_words_or_on_standard_input(store):
    expected = show(store, "slow").stdout
    assert show(store, "X-Request-ID:", "SLOW").stdout == expected
    assert show(store, "-", input=b'\xff{"request_id": "slow"}').stdout == expected


@pytest.mark.parametrize(
    ("identifier", "count", "status"), [("slow", 1, 0), ("reused", 5, 0), ("nope", 0, 1)]
)
def test_json_has_one_shape(store, identifier, count, status):
    result = show(store, identifier, "--json")
    assert result.exit_code == status
    assert [each["request_id"] for each in json.loads(result.stdout)["requests"]] == [identifier] * count


@pytest.mark.parametrize(
    "typed",
    [
        UUID.replace("-", "").upper(),
        f"{{{UUID.upper()}}}",
        f"urn:uuid:{UUID}",
        "0f8fad5b-d9",
        "0F8FAD5BD9CB...",
        f"0x{TRACE}",
        f"0x{TRACE[:8]}",
        TRACE[:20],
        f"2026-12-20 06:46:47,120 ERROR [shop.api] [{TRACE[:8]}] it failed",
    ],
)
def test_an_id_in_another_spelling_or_only_its_start(store, typed):
    assert [each["request_id"] for each in json.loads(show(store, typed, "--json").stdout)["requests"]] == [
        UUID
    ]


def test_a_prefix_says_what_it_was_taken_for_or_that_it_is_ambiguous(store):
    assert TRACE in show(store, TRACE[:8]).stderr
    assert show(store, TRACE[:7]).exit_code == 1
    result = show(store, UUID[:8])
    assert (result.exit_code, result.stdout) == (1, "")
    assert all(word in result.stderr for word in ("ambiguous", UUID, TWIN))


def test_every_match_of_a_reused_id_is_listed(store):
    output = show(store, "reused").stdout
    assert output.startswith("5 requests have this ID")
    assert output.count("Succeeded: POST /orders") == 5


def test_not_found_says_where_and_when(store):
    result = show(store, "nope")
    assert (result.exit_code, result.stdout) == (1, "")
    assert re.search(f"nope in the store {re.escape(store)}.* since 2.* a few seconds", result.stderr)


def test_no_store_is_not_found_but_a_damaged_one_is_trouble(tmp_path):
    path = tmp_path / "traces.db"
    result = show(str(path), "slow")
    assert (result.exit_code, path.exists()) == (1, False)
    assert "errtrace run" in result.stderr
    path.write_text("not a database" * 100)
    assert show(str(path), "slow").exit_code == 3


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_recorded_text_cannot_drive_the_terminal(store, flags):
    output = show(store, "nasty", *flags, color=True).stdout
    assert "pwned" in output
    lines = re.sub(r"\x1b\[(0|1|2|3[123])m", "", output).split("\n")
    assert lines == [printable(line) for line in lines]


def test_no_color_is_obeyed(store):
    assert "\x1b[" in show(store, "slow", color=True, env={"NO_COLOR": None}).stdout
    assert "\x1b[" not in show(store, "slow", color=True, env={"NO_COLOR": "1"}).stdout


def test_it_starts_without_heavy_imports_and_in_any_encoding(store):
    command = [sys.executable, "-X", "importtime", "-m", "errtrace", "show", "wide", "--store", store]
    result = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "latin-1"})
    assert result.returncode == 0
    assert rb"\u652f" in result.stdout
    heavy = rb"\| +(opentelemetry|errtrace\.viewer|starlette|jinja2|httpx|rich|structlog)$"
    assert not re.findall(heavy, result.stderr, re.MULTILINE)
