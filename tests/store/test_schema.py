"""format-1.db was written by the first release. It is never regenerated: files like it are in the field."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from errtrace.model.spans import SECOND
from errtrace.sources.protocol import Query, SourceError
from errtrace.sources.store import StoreSource
from errtrace.store import schema
from errtrace.store.writer import StoreError
from tests.support.recorded import request, varied_trace, write

START = 1_790_000_000 * SECOND
FOR_EVER = 1e10


@pytest.fixture
def sample(tmp_path):
    return shutil.copy(Path(__file__).with_name("format-1.db"), tmp_path / "traces.db")


def ask(path, sql):
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        return db.execute(sql).fetchall()


def test_format_1_is_read_and_written(sample):
    source, trace = StoreSource(sample), varied_trace(START)
    assert source.find("req-1") == [trace]
    assert source.failures(Query(0, 2 * START, code="PAYMENTS_DOWN")) == trace[:1]
    overview = source.overview(START - 60 * SECOND, START + SECOND)
    assert (overview.requests, overview.failures) == (2, {"dependency": 1})
    assert [(each.name, each.timeouts) for each in overview.dependencies] == [("payments", 1)]
    write(sample, [request("new")], max_age=FOR_EVER)
    assert source.find("new") and source.find("Req-1") == [trace]


def test_a_new_store_is_laid_out_like_a_migrated_one(sample, tmp_path):
    def layout(path):
        write(path, [request("a")])
        statements = ask(path, "SELECT sql FROM sqlite_master WHERE sql IS NOT NULL ORDER BY name")
        header = ask(path, "SELECT * FROM pragma_application_id, pragma_user_version")
        return header, ["".join(sql.split()) for (sql,) in statements]

    assert layout(tmp_path / "new.db") == layout(sample)


def test_a_migration_is_applied_wholly_or_not_at_all(sample, monkeypatch):
    known, step = schema.MIGRATIONS, "ALTER TABLE spans ADD COLUMN links TEXT"
    monkeypatch.setattr(schema, "MIGRATIONS", (*known, (step, "not SQL")))
    with pytest.raises(StoreError):
        write(sample, [request("a")])
    assert ask(sample, "PRAGMA user_version") == [(1,)]
    monkeypatch.setattr(schema, "MIGRATIONS", (*known, (step,)))
    write(sample, [request("a")], max_age=FOR_EVER)
    assert ask(sample, "PRAGMA user_version") == [(len(known) + 1,)]
    assert StoreSource(sample).find("Req-1")


def newer(path):
    ask(path, "PRAGMA user_version = 99")


def another_database(path):
    path.unlink()
    ask(path, "CREATE TABLE customers (name)")


def scribbled(path):
    with path.open("r+b") as file:
        file.seek(2 * 4096)
        file.write(b"\xa5" * (path.stat().st_size - 2 * 4096))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (newer, "from a newer errtrace .format 99"),
        (another_database, "not an errtrace store"),
        (lambda path: path.write_text("notes\n" * 1000), "not an errtrace store"),
        (lambda path: path.write_text("\n"), "not an errtrace store"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "is damaged"),
        (scribbled, "is damaged"),
    ],
)
def test_a_file_that_is_not_ours_to_write_is_explained_and_untouched(sample, spoil, message):
    spoil(sample)
    before = sample.read_bytes()
    with pytest.raises(StoreError, match=message):
        write(sample, [request("a")])
    with pytest.raises(SourceError, match=message):
        StoreSource(sample).find("Req-1")
    assert sample.read_bytes() == before
    assert list(sample.parent.iterdir()) == [sample]
