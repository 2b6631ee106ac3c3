"""Under gevent, running a program forks the service, and none of its greenlets may run in that child."""

import os
import subprocess
import sys

import pytest

from tests.support.programs import free_port
from tests.support.service import ROOT

SERVICE = """
from gevent import monkey; monkey.patch_all()
import os, subprocess, gevent, errtrace

errtrace.instrument()
with errtrace.job("so that providers are built"):
    errtrace.record(KeyError())

def serve():
    while True:
        if os.getpid() != service:
            open("ran in the child", "w").close()
        gevent.sleep(0)

service = os.getpid()
gevent.spawn(serve)
subprocess.run(["true"], check=True)
errtrace.runtime.process.EXIT_WAIT = 0
"""


@pytest.mark.parametrize("otlp", [False, True])
def test_no_greenlet_runs_in_the_child(tmp_path, otlp):
    pytest.importorskip("gevent")
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    if otlp:
        env |= {
            "OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{free_port()}",
            "OTEL_LOGS_EXPORTER": "otlp",
        }
    subprocess.run([sys.executable, "-c", SERVICE], cwd=tmp_path, env=env, timeout=60, check=True)
    assert not (tmp_path / "ran in the child").exists()
