"""A row in the table of integrations is all that it takes for a library to be held to the shared tests."""

import re
import sys
from pathlib import Path

import pytest

import errtrace
from errtrace.runtime import patches
from errtrace.startup.integrations import INTEGRATIONS
from tests.integrations.frameworks.conftest import FRAMEWORKS
from tests.stack.differential.runs import SERVERS
from tests.support.clients import CLIENTS

CASES = Path(__file__).parents[1] / "stack" / "differential" / "cases"


def rows(*roles):
    chosen = [each for each in INTEGRATIONS if not roles or each.role in roles]
    return pytest.mark.parametrize("row", chosen, ids=lambda row: row.name)


@rows()
def test_it_installs_and_is_undone(row, otel):
    for trigger in (row.trigger, *row.also):
        if trigger.startswith("rest_framework"):
            import tests.integrations.frameworks.django_site  # noqa: F401
        pytest.importorskip(trigger)
    before = set(patches._applied)  # those that another library has wrapped since
    errtrace.instrument()
    assert f"errtrace.integrations.{row.code.partition(':')[0]}" in sys.modules
    errtrace.uninstrument()
    assert set(patches._applied) <= before


@rows("framework", "http")
def test_it_is_in_the_conformance_test(row):
    known = FRAMEWORKS if row.role == "framework" else CLIENTS
    # Litestar and Quart answer their failures themselves, and have their own tests of what errtrace adds.
    name = {"djangorestframework": "drf", "litestar": "asgi", "quart": "asgi"}.get(row.name, row.name)
    assert any(each == name or each.startswith(f"{name}-") for each in known)


@rows()
def test_it_is_in_the_differential_test(row):
    if row.role == "server":
        assert any(name.startswith(row.name) for name in SERVERS)
    else:
        imported = re.compile(rf"^ *(import|from) {row.trigger.partition('.')[0]}\b", re.MULTILINE)
        assert any(imported.search(path.read_text()) for path in CASES.glob("*.py"))
