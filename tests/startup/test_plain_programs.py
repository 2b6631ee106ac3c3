"""What `errtrace run` must not change in a program that is no service, or not one yet."""

import signal
import sys

import pytest

from errtrace.sources.store import StoreSource
from tests.startup.test_ways_in import run


def output(folder, code, **env):
    done = run(folder, sys.executable, "-c", code, env=env)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def test_nothing_heavy_is_loaded_and_a_watched_module_keeps_its_loader(tmp_path):
    code = """
import importlib.machinery, importlib.util, pickle, sys
print([name for name in ("asyncio", "ssl", "socket", "wrapt", "opentelemetry") if name in sys.modules])
assert isinstance(importlib.util.find_spec("asyncio").loader, importlib.machinery.SourceFileLoader)
import asyncio
assert type(asyncio.__loader__) is type(asyncio.__spec__.loader) is importlib.machinery.SourceFileLoader
assert hasattr(asyncio.Timeout.reschedule, "__wrapped__")
assert pickle.loads(pickle.dumps(asyncio.wait_for)) is asyncio.wait_for
"""
    assert output(tmp_path, code) == "[]"


@pytest.mark.parametrize("name", ["dependency", "classify"])
def test_a_library_that_errtrace_is_first_to_import_is_instrumented(tmp_path, name):
    code = f"""
import errtrace, wrapt
wrapt.register_post_import_hook(lambda module: print("theirs"), "sqlite3")
errtrace.{name}
import sqlite3
print(hasattr(sqlite3.connect, "__wrapped__"))
"""
    assert output(tmp_path, code).split() == ["theirs", "True"]


def test_a_failure_leaves_a_seeded_random_alone_and_loads_no_logging_library(tmp_path):
    code = """
import contextlib, logging, random, sys, errtrace
logging.basicConfig(handlers=[logging.NullHandler()])
random.seed(1)
before = random.getstate()
with contextlib.suppress(KeyError), errtrace.job("sweep"):
    raise KeyError("rating")
print(random.getstate() == before, "structlog" in sys.modules)
"""
    assert output(tmp_path, code) == "True False"


def test_a_signal_that_the_program_has_blocked_waits_for_it(tmp_path):
    code = """
import os, signal, threading, time, errtrace
with errtrace.job("start"):
    pass
while any(each.name == "errtrace-flush" for each in threading.enumerate()):
    time.sleep(0.01)
assert threading.active_count() > 2
assert signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1]) == set()
os.kill(os.getpid(), signal.SIGUSR1)
time.sleep(0.1)
print(signal.sigwait([signal.SIGUSR1]).name)
"""
    printed = output(tmp_path, code, OTEL_METRICS_EXPORTER="console")
    assert "SIGUSR1" in printed.splitlines()


def test_a_child_gets_past_the_fork_hook_of_the_applications_provider(tmp_path):
    code = """
import os, signal, warnings, errtrace
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.resources import Resource
warnings.filterwarnings("ignore", ".*multi-threaded")
os.register_at_fork(after_in_child=lambda: signal.alarm(30))
errtrace.instrument(meter_provider=MeterProvider(resource=Resource({"service.name": "shop"})))
with errtrace.job("start"):
    pass
if not os.fork():
    os._exit(0)
print(os.wait()[1])
"""
    assert output(tmp_path, code) == "0"


def test_a_script_that_is_terminated_reports_its_job_and_still_dies_of_the_signal(tmp_path):
    code = """
import signal, errtrace
with errtrace.job("export", request_id="nightly-1"):
    signal.raise_signal(signal.SIGTERM)
"""
    assert run(tmp_path, sys.executable, "-c", code).returncode == -signal.SIGTERM
    ((span,),) = StoreSource(tmp_path / ".errtrace" / "traces.db").find("nightly-1")
    facts = [span.attributes[f"errtrace.failure.{name}"] for name in ("class", "code")]
    assert facts == ["cancelled", "terminated"]


def test_work_that_begins_after_the_main_thread_has_ended_is_recorded(tmp_path):
    code = """
import threading, errtrace
from opentelemetry import trace
def work():
    threading.main_thread().join()
    with errtrace.job("late"):
        print(trace.get_current_span().is_recording())
threading.Thread(target=work).start()
"""
    assert output(tmp_path, code) == "True"
