import os

import pytest
from hypothesis import HealthCheck, settings

import errtrace
from errtrace.rules import declared
from errtrace.runtime import guard, state
from tests.support.telemetry import Recorder, forget_global_providers

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")

for name in list(os.environ):
    if name.startswith(("ERRTRACE_", "OTEL_")):
        del os.environ[name]
# Test traffic stays on loopback, whatever proxy the machine has.
os.environ["NO_PROXY"] = os.environ["no_proxy"] = "*"


@pytest.fixture(autouse=True)
def faults():
    """Fails any test in which the guard swallowed an error. A test that provokes one clears this."""
    guard.faults.clear()
    yield guard.faults
    if state.on:
        errtrace.uninstrument()
    declared._registered.clear()
    assert not guard.faults, f"errtrace swallowed errors of its own: {dict(guard.faults)}"


@pytest.fixture
def otel():
    """Global providers that keep everything in memory, as an application's own set-up would be."""
    with Recorder() as recorder:
        yield recorder
        errtrace.uninstrument()
    forget_global_providers()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _no_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _no_skips_in_ci((yield))


def _no_skips_in_ci(report):
    """CI installs everything, so there a skip means that something went untested."""
    if os.environ.get("WITHOUT_HOSTS") and report.skipped and "could not import" in str(report.longrepr):
        return report  # a library of requirements/hosts.txt
    if report.skipped and os.environ.get("NO_SKIPS") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"skipped, with NO_SKIPS set: {report.longrepr}"
    return report
