import os
import subprocess
import sys

from tests.examples.folders import EXAMPLES
from tests.integrations.jobs.workers import Shop
from tests.support.service import ROOT, RUN


def test_each_job_goes_its_own_way_and_none_is_charged_twice(tmp_path):
    command = [sys.executable, EXAMPLES / "jobs" / "worker.py"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stderr) == (0, "")
    assert [line for line in result.stdout.splitlines() if line] == [
        "expired-token: authentication (TOKEN_EXPIRED) -> reauthenticate",
        "expired-token: done, charges: 1",
        "throttled: rate_limited (TOO_MANY_REQUESTS) -> after_delay",
        "throttled: done, charges: 1",
        "negative-amount: validation (INVALID_CHARGE) -> never",
        "negative-amount: given up, charges: 0",
        "slow-with-key: dependency (timeout) -> backoff",
        "slow-with-key: done, charges: 1",
        "slow-without-key: dependency (timeout) -> verify_first",
        "slow-without-key: done, charges: 1",
        "dead letter: negative-amount, INVALID_CHARGE, fields: ['cents']",
    ]


def test_under_errtrace_run_each_attempt_is_a_job(tmp_path):
    command = [*RUN, sys.executable, EXAMPLES / "jobs" / "worker.py"]
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, timeout=60, check=True)
    store = Shop(tmp_path, {})
    assert store.attempts("throttled") == [
        ("charge", 0, False, "dependency", "TOO_MANY_REQUESTS", "after_delay"),
        ("charge", 1, True, None, None, None),
    ]
    assert store.attempts("negative-amount") == [("charge", 0, True, "dependency", "INVALID_CHARGE", "never")]
    assert store.attempts("slow-without-key") == [("charge", 0, True, None, None, None)]
