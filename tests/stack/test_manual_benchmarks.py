"""The benchmark commands that the manual gives run as written. Their figures are not judged here."""

import re
import subprocess

import pytest

from tests.support.manual import PAGES, fences, is_benchmark
from tests.support.service import BIN, ROOT

COMMANDS = [
    line
    for page in PAGES
    for line in "".join(fences(page.read_text(), "sh")).splitlines()
    if is_benchmark(line)
]


@pytest.mark.parametrize("command", COMMANDS)
def test_a_benchmark_prints_errtraces_row(command):
    words = command.replace(".venv/bin", str(BIN)).split()
    result = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stderr
    assert re.search(r"^\| errtrace \| \d", result.stdout, re.MULTILINE)
