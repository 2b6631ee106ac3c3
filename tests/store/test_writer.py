import math
import os
import stat
from dataclasses import replace

from hypothesis import given, settings
from hypothesis import strategies as st

from errtrace.model import attributes as names
from errtrace.sources.store import StoreSource
from errtrace.store.writer import StoreWriter
from tests.support.recorded import MB, ago, call, request, varied_trace, write


def test_a_trace_comes_back_as_it_was_written(writer, source):
    trace = varied_trace(ago(5))
    writer.write(trace[::-1])
    assert source.find("Req-1") == source.find("p-1") == [trace]


def test_nothing_is_made_before_there_is_a_span(writer, path):
    writer.write([])
    assert not path.parent.exists()


def test_files_are_private_whatever_the_umask(writer, path):
    before = os.umask(0)
    try:
        writer.write([request("a")])
    finally:
        os.umask(before)
    modes = {file.name: stat.S_IMODE(file.stat().st_mode) for file in (path.parent, *path.parent.glob("t*"))}
    assert modes == {".errtrace": 0o700, "traces.db": 0o600, "traces.db-wal": 0o600}
    assert (path.parent / ".gitignore").read_text() == "*\n"


def test_an_empty_file_becomes_a_private_store_and_its_folder_is_left_alone(tmp_path):
    path = tmp_path / "odd ?#%41 name.db"
    path.touch(0o644)
    write(path, [request("a")])
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert list(tmp_path.iterdir()) == [path]
    assert StoreSource(path).find("a")


def test_a_relative_path_stays_put_when_the_service_changes_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    writer = StoreWriter("traces.db", max_age=60, max_size=MB)
    monkeypatch.chdir(tmp_path.parent)
    writer.write([request("a")])
    writer.close()
    assert StoreSource(tmp_path / "traces.db").find("a")


def test_a_span_is_stored_and_counted_once(writer, source):
    failed = request("a", "internal")
    writer.write([failed, failed])
    writer.write([failed, call(failed)])
    overview = source.overview(ago(60), ago(0))
    assert [len(trace) for trace in source.find("a")] == [2]
    assert (overview.requests, overview.failures) == (1, {"internal": 1})


def test_values_that_json_lacks_do_not_cost_the_batch(writer, source):
    odd = {"nan": math.nan, "inf": (math.inf, 1.0), "bytes": b"\xffa", "nested": {"a": None}}
    budget = {names.TIMEOUT_BUDGET_MS: math.inf, names.TIMEOUT_ELAPSED_MS: math.inf}
    first = replace(request("a", more=odd), name="GET /\ud800")
    writer.write([first, call(first, more=budget), request("b")])
    [[stored, _]] = source.find("a")
    assert {name: stored.attributes[name] for name in odd} == {
        "nan": "nan",
        "inf": ["inf", 1.0],
        "bytes": "\ufffda",
        "nested": {"a": None},
    }
    assert source.find("b")


def test_any_attribute_text_survives(writer, source):
    @settings(derandomize=True, max_examples=40, deadline=None, database=None)
    @given(
        st.dictionaries(st.text(), st.text() | st.integers() | st.floats(-1e300, 1e300) | st.lists(st.text()))
    )
    def check(attributes):
        span = replace(request("a"), attributes=attributes)
        writer.write([span])
        assert source.find(span.trace_id) == [[span]]

    check()
