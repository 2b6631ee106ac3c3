import json
import os
import subprocess
import sys

import click
import pytest

from errtrace.cli.sources import lookback_option, source_options
from tests.support.cli import invoke
from tests.support.programs import free_port
from tests.support.recorded import ago, request, write
from tests.support.tempo import serving, tempo


@click.command()
@source_options
@lookback_option
def probe(source):
    click.echo(f"{len(source.find('a'))} in {source.describe()}")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clean = {name: None for name in os.environ if name.startswith("ERRTRACE_")}
    return lambda *arguments, **env: invoke(*arguments, command=probe, env=clean | env)


def test_the_store_is_the_default_and_may_be_named_by_its_folder(run, tmp_path):
    missing = run()
    assert missing.exit_code == 3 and "no store" in missing.output and not list(tmp_path.iterdir())
    path = write(tmp_path / "app" / ".errtrace" / "traces.db", [request("a")])
    for result in (run("--store", str(path)), run("--store", "app"), run(ERRTRACE_STORE=str(path))):
        assert result.output == f"1 in the store {path}\n"


def test_options_and_variables_reach_the_server_and_options_win(run):
    with tempo([request("a")], tenant="team", token="a=b:c") as url:
        env = {"ERRTRACE_TEMPO": url, "ERRTRACE_TENANT": "team"}
        by_variables = run(**env, ERRTRACE_QUERY_HEADERS="X-Other: 1\r\nAuthorization: Bearer a=b:c\n")
        by_options = run(
            *("--tempo", url, "--tenant", "team", "--header", "authorization=Bearer a=b:c"),
            ERRTRACE_JAEGER=f"http://127.0.0.1:{free_port()}",
            ERRTRACE_QUERY_HEADERS="Authorization: Bearer stale",
        )
        assert by_variables.output == by_options.output == f"1 in Tempo at {url}, tenant team\n"
        assert run(**env).exit_code == 3


def test_a_servers_words_are_inert(run):
    with serving(lambda *asked: (500, "\x1b]0;title\x07")) as url:
        assert "\\x1b]0;title\\x07" in run("--jaeger", url).output


@pytest.mark.parametrize(
    "arguments",
    [
        ("--store", "a", "--tempo", "127.0.0.1"),
        ("--tenant", "team"),
        ("--jaeger", ""),
        ("--jaeger", "ftp://me:hunter2@127.0.0.1"),
        ("--jaeger", "127.0.0.1", "--header", "Bearer hunter2"),
        ("--jaeger", "127.0.0.1", "--tenant", "a\nb"),
        ("--lookback", "soon"),
    ],
)
def test_a_wrong_command_line_is_explained_without_secrets(run, arguments):
    result = run(*arguments)
    assert result.exit_code == 2 and "Error: " in result.output and "hunter2" not in result.output


def test_a_wrong_setting_is_not_taken_for_an_answer(run):
    result = run(ERRTRACE_RESPONSES="loud")
    assert result.exit_code == 3 and "ERRTRACE_RESPONSES" in result.output


def test_reading_the_store_loads_neither_http_nor_opentelemetry():
    script = "import sys, errtrace.cli.sources, errtrace.sources.store; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"httpx", "opentelemetry"} & set(loaded.split())


def test_one_oversized_trace_is_skipped_and_named():
    small, huge = (request(name, "internal", at=ago(100)) for name in ("small", "huge"))
    with tempo([small, huge], oversized=[huge.trace_id]) as url:
        listed, audited = (invoke(name, "--json", "--tempo", url) for name in ("list", "audit"))
        shown = invoke("show", "huge", "--tempo", url)
    assert [each["request_id"] for each in json.loads(listed.stdout)["requests"]] == ["small"]
    assert json.loads(audited.stdout).items() >= {"requests": 1, "complete": False}.items()
    assert (listed.exit_code, audited.exit_code, shown.exit_code) == (0, 0, 3)
    for result in (listed, audited, shown):
        assert "too large" in result.stderr and huge.trace_id in result.stderr


@pytest.mark.parametrize("command", [["list", "--since"], ["audit", "--since"], ["show", "x", "--lookback"]])
def test_a_period_that_tempo_still_hides_is_empty_and_says_why(command):
    with tempo([request("x", "internal", at=ago(100))], hidden_seconds=30) as url:
        result = invoke(*command, "10s", "--tempo", url)
    assert result.exit_code == (command[0] == "show")
    assert result.output.startswith("No") and "newest 30 seconds" in result.stderr
