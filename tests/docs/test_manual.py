"""The manual's commands and code samples run, its links lead somewhere, and its names are the code's."""

import contextlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import click
import pytest

import errtrace
from errtrace import settings
from errtrace.cli import main
from errtrace.model import attributes
from tests.support.manual import PAGES, fences, is_benchmark
from tests.support.programs import eventually, free_port, require_program, running
from tests.support.service import BIN, ROOT


def pages_with(*languages):
    pages = [page for page in PAGES if fences(page.read_text(), *languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@pages_with("python")
def test_python_samples_run(page, tmp_path):
    """A page's samples run in order, as one program, and then so do the test functions among them."""
    samples = "\n".join(fences(page.read_text(), "python"))
    tests = re.findall(r"^def (test_\w+)\(\)", samples, re.MULTILINE)
    (tmp_path / "sample.py").write_text("\n".join([samples, *(f"{name}()" for name in tests)]))
    result = subprocess.run(
        [sys.executable, "sample.py"], cwd=tmp_path, capture_output=True, text=True, timeout=90
    )
    assert result.returncode == 0, result.stderr
    assert "errtrace step" not in result.stderr


@pages_with("toml", "json")
def test_settings_and_json_samples_load(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    defaults = settings.load()
    for sample in fences(page.read_text(), "toml"):
        (tmp_path / "errtrace.toml").write_text(sample)
        assert settings.load() != defaults
    for sample in fences(page.read_text(), "json"):
        assert json.loads(sample)


def sessions():
    """The shell samples of each page. In examples/README.md, each section has a folder of its own."""
    for page in PAGES:
        if page.parent.name != "examples":
            parts = [("plain", page.read_text())]
        else:
            parts = [part.split("\n", 1) for part in page.read_text().split("\n## ")[1:]]
        for folder, text in parts:
            # tests/stack runs the benchmarks, which take a minute and need the pinned libraries.
            if lines := [line for line in "".join(fences(text, "sh")).splitlines() if not is_benchmark(line)]:
                yield pytest.param(folder, lines, id=f"{page.relative_to(ROOT)}:{folder}")


@pytest.mark.parametrize(("folder", "lines"), list(sessions()))
def test_shell_samples_run(folder, lines, tmp_path):
    require_program("curl")
    here = shutil.copytree(ROOT / "examples" / folder, tmp_path / folder, ignore=shutil.ignore_patterns(".*"))
    ports = {"8000": free_port(), "8001": free_port()}
    env = {
        "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
        "MODERATION_URL": f"http://127.0.0.1:{ports['8001']}",
    }
    if any("errtrace audit" in line for line in lines):  # which reads traffic that is already recorded
        lines = ["errtrace run -- uvicorn app:app", "curl -s http://127.0.0.1:8000/docs", *lines]

    def shell(line):
        return subprocess.run(
            line, shell=True, cwd=here, env=os.environ | env, capture_output=True, timeout=90
        )

    with contextlib.ExitStack() as servers:
        for line in lines:
            line = re.sub(
                "800[01]",
                lambda port: str(ports[port[0]]),
                line.partition("  #")[0].replace(".venv/bin/", ""),
            )
            if line.startswith("make "):  # CI runs the targets themselves
                assert (
                    subprocess.run([*line.split(), "--dry-run"], cwd=ROOT, capture_output=True).returncode
                    == 0
                )
            elif "uvicorn" in line:
                words = shlex.split(line if "--port" in line else f"{line} --port {ports['8000']}")
                words[0] = BIN / words[0]
                servers.enter_context(
                    running(words, log=tmp_path / "log", port=int(words[-1]), env=env, cwd=here)
                )
            elif "demo" not in line:  # tests/demo runs that
                eventually(lambda line=line: shell(line).returncode == 0, what=line)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_command_and_option_that_is_mentioned_exists(page):
    text = page.read_text()
    code = re.findall(r"`(errtrace [^`]+)`", text) + "".join(fences(text, "sh", "text")).splitlines()
    for mention in (
        found[1].split(" -- ")[0] for each in code if (found := re.match(r"errtrace ([a-z]+.*)", each))
    ):
        command, words = main, mention.split()
        while isinstance(command, click.Group) and words and not words[0].startswith("-"):
            command = command.get_command(None, words.pop(0))
            assert command is not None, mention
        options = {"--help", *(name for parameter in command.params for name in parameter.opts)}
        assert set(re.findall(r"(?<!\S)--[a-z-]+", mention)) <= options, mention
    for name in re.findall(r"`errtrace\.(\w+)\(", text):
        assert name in errtrace.__all__


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\((docs/[\w-]+\.md)", (ROOT / "README.md").read_text()))
    assert listed == {f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md")}


def test_every_attribute_and_metric_is_documented():
    names = {
        value
        for value in vars(attributes).values()
        if isinstance(value, str) and value.startswith("errtrace.")
    }
    written = set(re.findall(r"`(errtrace\.[\w.]+?)(?:NAME)?`", (ROOT / "docs" / "telemetry.md").read_text()))
    assert written == names - {attributes.__name__, attributes.__package__}


def test_the_tested_versions_are_the_pinned_ones():
    columns = [
        dict(re.findall(r"^(\S+)==(\S+)", (ROOT / "requirements" / f"{name}.txt").read_text(), re.MULTILINE))
        for name in ("oldest", "constraints", "newest")
    ]
    table = (ROOT / "docs" / "limits.md").read_text().partition("|---|---|---|---|\n")[2].partition("\n\n")[0]
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()]
    assert len(rows) > 10
    for library, *versions in rows:
        assert versions == [column.get(library, "") for column in columns]
