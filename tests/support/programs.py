"""Finding and running the real programs that tests talk to."""

import contextlib
import glob
import os
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

#: Where the scripts in .ci/ put the servers that they build.
TOOLS = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "errtrace" / "bin"


def require_program(name):
    """The path of a program; the test is skipped without it."""
    # The rabbitmq-server on Debian's PATH is a wrapper that changes user and drops the environment.
    folders = [str(TOOLS), "/usr/lib/rabbitmq/bin", os.environ.get("PATH", "")]
    folders += sorted(glob.glob("/usr/lib/postgresql/*/bin"))
    return shutil.which(name, path=os.pathsep.join(folders)) or pytest.skip(f"{name} is not installed")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(check, timeout=30.0, what=None):
    """Poll until `check` returns something true, and return that."""
    deadline = time.monotonic() + timeout
    while not (result := check()):
        assert time.monotonic() < deadline, f"gave up waiting for {what or check}"
        time.sleep(0.05)
    return result


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def running(command, *, log, port=None, env=None, **options):
    """Run a program for the length of a block, with its output in the file `log`.

    `env` adds to an environment that holds no ERRTRACE_* or OTEL_* variable.
    """
    clean = {name: value for name, value in os.environ.items() if not name.startswith(("ERRTRACE_", "OTEL_"))}
    with open(log, "ab") as output:
        process = subprocess.Popen(
            [str(part) for part in command],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            env=clean | (env or {}),
            start_new_session=True,
            **options,
        )
    try:
        if port is not None:
            eventually(lambda: process.poll() is not None or listening(port), 90, f"port {port}")
            assert process.poll() is None, Path(log).read_text()
        yield process
    finally:
        if process.poll() is None:
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
