"""docs/classes-and-verdicts.md says what the code does."""

import ast
import pkgutil
import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest

import errtrace
from errtrace.model.diagnosis import Reply
from errtrace.model.kinds import INCIDENTS, FailureClass, Verdict
from errtrace.rules import drivers, vendors
from errtrace.rules.blame import pass_on, unrecorded
from errtrace.rules.bodies.decode import MAX_BODY, MAX_DEPTH
from errtrace.rules.bodies.values import MAX_FIELDS
from errtrace.rules.replies import read_reply
from errtrace.rules.retry import IDEMPOTENCY_HEADERS, REPEATABLE_METHODS
from errtrace.rules.status import class_finding, status_finding
from errtrace.rules.transport import read_transport_error
from errtrace.rules.vendors.platforms import PROXY_STATUSES
from errtrace.settings import load
from tests.rules.bodies.samples import label, post
from tests.rules.vendors.tables import tables_in

PAGE = (Path(__file__).parents[2] / "docs" / "classes-and-verdicts.md").read_text()


def section(heading):
    return PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]


def rows(heading):
    lines = [line for line in section(heading).splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.replace("`", "").split("|")[1:-1]] for line in lines[2:]]


def advice(finding):
    return [finding.failure_class, finding.verdict, finding.outcome]


def test_classes_and_verdicts():
    assert [[name, verdict, ours] for name, _, verdict, ours in rows("Classes")] == [
        [kind, class_finding(kind).verdict, "yes" if kind in INCIDENTS else "no"] for kind in FailureClass
    ]
    assert [name for name, _ in rows("Verdicts")] == list(Verdict)


def test_repeatable_requests():
    named = {name.upper() for name in re.findall("`(.+?)`", section("Repeatable requests"))}
    assert named == REPEATABLE_METHODS | {name.upper() for name in IDEMPOTENCY_HEADERS}


def test_every_status():
    usual = {status: rest for statuses, *rest in rows("Statuses") for status in statuses.split(", ")}
    proxies = {status: rest for statuses, *rest in rows("Proxy statuses") for status in statuses.split(", ")}
    for status in range(400, 600):
        answered, received, *rest = usual.get(str(status)) or usual[f"other {status // 100}xx"]
        assert advice(status_finding(status, inbound=True)) == [answered, *rest], status
        assert advice(read_reply(Reply(status, {}))) == proxies.get(str(status), [received, *rest]), status


@pytest.mark.parametrize("row", rows("Network failures"), ids=lambda row: row[1])
def test_network_failures(row):
    _, example, cause, verdict, outcome = row
    finding = read_transport_error([pkgutil.resolve_name(example)("failed")])
    assert [finding.cause, *advice(finding)] == [cause, "dependency", verdict, outcome]


def test_limits():
    for phrase in (
        f"longer than {MAX_BODY // 1024} KiB",
        f"more than {MAX_DEPTH} deep",
        f"{MAX_FIELDS} at most",
    ):
        assert phrase in section("Bodies")


def test_every_vendor_table():
    tables = {table.name: table for table in tables_in(vendors) if table is not PROXY_STATUSES}
    assert {row[0] for row in rows("Vendor codes")} == tables.keys()
    for name, code, *expected in rows("Vendor codes"):
        assert advice(tables[name].listed(code))[:2] == expected, name


@pytest.mark.parametrize("row", rows("Words"), ids=lambda row: row[0])
def test_words(row):
    examples, kind, verdict, _ = row
    for text in examples.split(", "):
        assert label(post(400, {"message": text})) == f"{kind} {verdict}", text


def test_databases():
    tables = {table.name: table for table in tables_in(drivers)}
    for row in rows("Databases and caches"):
        for name, codes in zip(("PostgreSQL", "MySQL", "SQLite", "Redis"), row[1:5], strict=True):
            for code in filter(None, codes.split(", ")):
                assert advice(tables[name].listed(code) or tables[name].hinted(code)) == row[5:], code


@pytest.mark.parametrize("row", rows("Blame"), ids=str)
def test_what_the_client_is_told(row):
    theirs, repeatable, ours, verdicts = row
    told = set()
    for status in map(int, theirs.split(", ")):
        # Vouched, as for a call that was itself safe to repeat.
        call = unrecorded(replace(status_finding(status), vouched=True))
        call.diagnosis = replace(call.diagnosis, status=status)
        answer, finding = pass_on(call, repeatable=repeatable == "yes")
        told.add((answer, finding.verdict))
    assert told == {(int(ours), verdict) for verdict in verdicts.split(", ")}


def test_the_example_of_a_users_rules(tmp_path, monkeypatch):
    (tmp_path / "errtrace.toml").write_text(section("Your own rules").split("```toml")[1].split("```")[0])
    monkeypatch.chdir(tmp_path)
    ledger = load().dependencies["ledger"]
    assert label(post(200, {"result": {"code": "BUSY"}}), ledger) == "dependency backoff BUSY"
    assert label(post(404), ledger) is None


def reasons_in(node):
    """The text that follows a verdict, or that is given to something called a reason."""
    values = []
    if isinstance(node, ast.Tuple | ast.Call):
        items = node.elts if isinstance(node, ast.Tuple) else node.args
        values = [after for before, after in pairwise(items) if "verdict" in ast.unparse(before).lower()]
    elif (isinstance(node, ast.keyword) and node.arg in ("reason", "permanent")) or (
        isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "reason"
    ):
        values = [node.value]
    for value in values:
        for choice in (value.body, value.orelse) if isinstance(value, ast.IfExp) else (value,):
            if isinstance(choice, ast.Constant) and re.fullmatch("[a-z_]+", str(choice.value)):
                yield choice.value


def test_every_reason():
    package = Path(errtrace.__file__).parent
    files = [file for folder in ("rules", "inbound", "outbound") for file in (package / folder).rglob("*.py")]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text())))
    assert {name for name, _ in rows("Reasons")} == {reason for node in nodes for reason in reasons_in(node)}
