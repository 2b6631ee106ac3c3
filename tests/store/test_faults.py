"""Several processes, kill -9, fork, and a store that is locked, deleted or out of space."""

import contextlib
import os
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest

from errtrace.store import files
from errtrace.store.writer import StoreError
from tests.support.programs import eventually
from tests.support.recorded import ago, request, write

PRELUDE = """
import os, resource, sys, threading
from errtrace.store.writer import StoreError, StoreWriter
from tests.support.recorded import request

writer = StoreWriter(sys.argv[1], max_age=3600, max_size=2**28)

def batch(number, size=50):
    prefix = f"{os.getpid():016x}{number:08x}"
    writer.write([request(f"r{number}", trace=f"{prefix}{n:08x}") for n in range(size)])
"""


@contextlib.contextmanager
def process(path, script):
    command = [sys.executable, "-W", "ignore", "-c", PRELUDE + script, str(path)]
    root = Path(__file__).parents[2]
    with subprocess.Popen(
        command, cwd=root, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            yield child
        finally:
            child.kill()


def stored(source):
    """The number of spans, which the counts and SQLite's own check must agree with."""
    assert files.read(source.path, lambda db, _: db.execute("PRAGMA integrity_check").fetchall()) == [("ok",)]
    spans = sum(map(len, source.traces(0, ago(0))))
    assert source.overview(ago(600), ago(0)).requests == spans
    return spans


def test_four_writers_create_and_fill_one_store_while_it_is_read(path, source):
    script = "print(flush=True); input()\nfor n in range(20): batch(n); n % 5 or writer.close()"
    with contextlib.ExitStack() as stack:
        children = [stack.enter_context(process(path, script)) for _ in range(4)]
        for child in children:
            child.stdout.readline()
        for child in children:
            print(file=child.stdin, flush=True)
        eventually(lambda: path.exists() and files.read(path, lambda db, version: version))

        def finished():
            assert source.overview(ago(600), ago(0)).requests % 50 == 0
            return all(child.poll() is not None for child in children)

        eventually(finished)
        assert [child.returncode for child in children] == [0] * 4
    assert stored(source) == 4 * 20 * 50


def test_kill_9_loses_no_stored_batch_and_leaves_no_half_of_one(path, source):
    confirmed = 0
    for batches in (1, 4, 9):
        with process(path, "for n in range(2000): batch(n); print(flush=True)") as child:
            confirmed += sum(child.stdout.readline() == "\n" for _ in range(batches))
        spans = stored(source)
        assert spans % 50 == 0 and spans >= confirmed * 50
    write(path, [request("after")])
    assert confirmed == 14 and stored(source) == spans + 1


def test_children_forked_in_the_middle_of_writing_outlive_their_parents_connection(path, source):
    script = """
busy = threading.Thread(target=lambda: [batch(n) for n in range(20)])
batch(20); busy.start()
for _ in range(3):
    if os.fork() == 0:
        for n in range(10): batch(n)
        os._exit(0)
busy.join(); writer.close()
sys.exit(sum(os.wait()[1] != 0 for _ in range(3)))
"""
    with process(path, script) as child:
        assert child.wait(60) == 0
    assert stored(source) == (21 + 3 * 10) * 50


def test_writing_resumes_when_there_is_space_again(path, source):
    script = """
batch(0)
resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, -1))
try:
    for n in range(1, 200): batch(n)
except StoreError as error:
    resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
    batch(1000)
    print(n, error)
"""
    with process(path, script) as child:
        whole_batches, message = child.stdout.read().split(" ", 1)
    assert "is full" in message
    assert stored(source) == (int(whole_batches) + 1) * 50


def test_writing_resumes_when_a_lock_is_released(writer, path, source, monkeypatch):
    monkeypatch.setattr(files, "PATIENCE", 0.05)
    writer.write([request("before")])
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        for _ in range(2):
            with pytest.raises(StoreError, match="is locked"):
                writer.write([request("during")])
        assert source.find("before")
    writer.write([request("after")])
    assert stored(source) == 2


@pytest.mark.parametrize(
    "remove",
    [os.unlink, lambda path: shutil.rmtree(path.parent), lambda path: path.rename(path.with_name("old.db"))],
)
def test_a_deleted_store_is_started_anew_while_another_process_has_it_open(writer, path, source, remove):
    with process(path, "batch(0); print(flush=True); input(); batch(1); writer.close()") as child:
        child.stdout.readline()
        writer.write([request("before")])
        remove(path)
        writer.write([request("after")])
        print(file=child.stdin, flush=True)
        assert child.wait(30) == 0
    writer.write([request("last")])
    assert stored(source) == 52 and not source.find("before")


def test_damage_that_is_met_while_writing_stops_writes_until_the_file_is_moved(
    writer, path, source, monkeypatch
):
    monkeypatch.setattr(files, "_CHECKED_SIZE", 0)
    write(path, [request("a")])
    with path.open("r+b") as file:
        file.seek(2 * 4096)
        file.write(b"\xa5" * 4096)
    before = path.read_bytes()
    for _ in range(2):
        with pytest.raises(StoreError, match="is damaged"):
            writer.write([request("b")])
    assert path.rename(path.with_name("damaged.db")).read_bytes() == before
    writer.write([request("c")])
    assert stored(source) == 1


def test_a_write_ahead_log_that_was_left_behind_is_taken_in(writer, path, source):
    script = """
import sqlite3
batch(0); writer.close()
db = sqlite3.connect(sys.argv[1], isolation_level=None)
db.executescript("PRAGMA journal_mode = WAL; UPDATE spans SET request_id = 'logged'")
os._exit(0)
"""
    with process(path, script) as child:
        assert child.wait(30) == 0
    assert files.beside(path, "-wal").stat().st_size and source.find("logged")
    writer.write([request("after")])
    assert not files.beside(path, "-shm").exists() and not files.beside(path, "-wal").stat().st_size
    assert stored(source) == 51 and source.find("logged")


def test_a_reader_undoes_the_half_written_batch_of_a_killed_writer(path, source):
    script = """
import sqlite3
for n in range(5): batch(n)
db = sqlite3.connect(sys.argv[1], isolation_level=None)
db.executescript("PRAGMA cache_size = 1; BEGIN; DELETE FROM spans WHERE id > 0")
os._exit(0)
"""
    with process(path, script) as child:
        assert child.wait(30) == 0
    assert files.beside(path, "-journal").exists()
    assert stored(source) == 250
