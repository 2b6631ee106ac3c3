import shutil
import subprocess
import sys

import httpx
import pytest

from tests.examples.folders import EXAMPLES, imported_by
from tests.support.programs import eventually, free_port, running

ERRTRACE = [sys.executable, "-m", "errtrace"]


def test_it_does_not_import_errtrace():
    assert "errtrace" not in imported_by(*(EXAMPLES / "plain").glob("*.py"))


def test_one_post_is_explained_by_its_request_id(tmp_path):
    pytest.importorskip("fastapi")
    folder = shutil.copytree(EXAMPLES / "plain", tmp_path / "plain", ignore=shutil.ignore_patterns(".*"))
    port = free_port()
    command = [*ERRTRACE, "run", "--", sys.executable, "-m", "uvicorn", "app:app", "--port", port]
    with running(command, log=tmp_path / "log", port=port, cwd=folder):
        response = httpx.post(f"http://127.0.0.1:{port}/orders/7/pay", trust_env=False)
        assert (response.status_code, response.json()["retry"]) == (504, "verify_first")
        show = [*ERRTRACE, "show", response.json()["request_id"], "--store", folder]
        shown = eventually(lambda: subprocess.run(show, capture_output=True, text=True).stdout)
    sentence = shown.splitlines()[0]
    assert sentence.startswith("Dependency failure: payments, read timeout at 300 of 300 ms")
    assert sentence.endswith("so verify before retrying.")
    assert "Already done:   sqlite COMMIT (INSERT orders, UPDATE stock)" in shown
