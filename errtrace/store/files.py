"""Opening a store's files without harming them, or whatever else lies at their path.

The store uses SQLite's rollback journal. A write-ahead log would have its index mapped into the
service's memory, and a process whose mapped file is truncated is killed by SIGBUS.
"""

import contextlib
import os
import sqlite3
import stat
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from errtrace.store.errors import StoreError
from errtrace.store.schema import format_of, migrate

T = TypeVar("T")

#: Seconds to wait for another process.
PATIENCE = 3.0
#: A larger store would take too long to check at every start; its damage shows when it is met.
_CHECKED_SIZE = 32 * 1024 * 1024
_SMALLEST_DATABASE = 512
_UNLOCKED = "immutable=1"


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def read(path: Path, work: Callable[[sqlite3.Connection, int], T]) -> T:
    """Run `work` with one snapshot of the store and its format, creating no file and changing no record."""
    path = Path(os.path.realpath(path))
    try:
        return _read(path, work, "mode=ro")
    except sqlite3.OperationalError as error:
        code = getattr(error, "sqlite_errorcode", 0)
        if code == sqlite3.SQLITE_READONLY_ROLLBACK:
            # A writer was killed in the middle of a batch, which has to be undone first.
            return _read(path, work, "mode=rw")
        if code == sqlite3.SQLITE_BUSY and not beside(path, "-journal").exists():
            # Another program holds the lock and has changed nothing.
            return _read(path, work, _UNLOCKED)
        raise


def _read(path: Path, work: Callable[[sqlite3.Connection, int], T], mode: str) -> T:
    while True:
        before = os.stat(path)
        # SQLite takes a file of one byte for a blank database, and would wait for ever on a pipe.
        if not stat.S_ISREG(before.st_mode) or 0 < before.st_size < _SMALLEST_DATABASE:
            raise StoreError("foreign", path, "it is not a database file")
        # For a store that has a write-ahead log, even a read-only connection would create files. So
        # with no sign of a writer, the file is read without locks, and again if a writer came meanwhile.
        idle = mode == _UNLOCKED or not any(beside(path, end).exists() for end in ("-wal", "-journal"))
        try:
            with contextlib.closing(_connect(path, _UNLOCKED if idle else mode)) as db:
                db.execute("BEGIN")
                result = work(db, format_of(db, path))
        except (sqlite3.Error, StoreError, ValueError):
            if not (idle and _changed(path, before)):
                raise
        else:
            if not (idle and _changed(path, before)):
                return result
        if mode == _UNLOCKED:
            mode = "mode=ro"


def mark_in_use(path: Path) -> None:
    """Readers of every version take locks only where there is a `-wal` file. SQLite ignores an empty one."""
    with contextlib.suppress(FileExistsError):
        os.close(os.open(beside(path, "-wal"), os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))


def unmark(path: Path) -> None:
    # With an index beside it, the file is the log of an older errtrace that is still running.
    with contextlib.suppress(OSError):
        if not (beside(path, "-shm").exists() or beside(path, "-wal").stat().st_size):
            beside(path, "-wal").unlink()


def open_for_writing(path: Path, *, check: bool) -> sqlite3.Connection:
    """A connection to a store of the current format, which is made if there is none."""
    _make_folder(path.parent)
    with _alone_in(path):
        if not path.exists() or (path.is_file() and not path.stat().st_size):
            # Other processes may still have the journal of a deleted or emptied store open.
            for suffix in ("-wal", "-shm", "-journal"):
                beside(path, suffix).unlink(missing_ok=True)
            with contextlib.suppress(FileExistsError):
                os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
        blank = read(path, lambda db, version: version == 0)
        if blank:
            # SQLite gives the journal the mode of the database.
            with contextlib.suppress(PermissionError):
                path.chmod(0o600)
    if check:
        read(path, lambda db, version: _check(db, path))
    with _alone_in(path):
        db = _connect(path, "mode=rw")
        try:
            db.execute("PRAGMA mmap_size = 0")
            if format_of(db, path) == 0:
                db.execute("PRAGMA auto_vacuum = INCREMENTAL")
            # This takes in the log of an older errtrace. While one still runs, its log is shared.
            with contextlib.suppress(sqlite3.OperationalError):
                db.execute("PRAGMA journal_mode = DELETE")
            mark_in_use(path)
            db.executescript(
                "PRAGMA synchronous = NORMAL; PRAGMA temp_store = MEMORY; PRAGMA secure_delete = FAST"
            )
            migrate(db, path)
        except BaseException:
            db.close()
            raise
    return db


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    db = sqlite3.connect(
        f"{path.as_uri()}?{mode}", uri=True, timeout=PATIENCE, isolation_level=None, check_same_thread=False
    )
    # A lone surrogate in a name is stored as bytes that are not UTF-8.
    db.text_factory = lambda data: data.decode(errors="replace")
    return db


def _changed(path: Path, before: os.stat_result) -> bool:
    now = os.stat(path)
    return (now.st_ino, now.st_size, now.st_mtime_ns) != (before.st_ino, before.st_size, before.st_mtime_ns)


def _check(db: sqlite3.Connection, path: Path) -> None:
    if path.stat().st_size <= _CHECKED_SIZE and db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
        raise StoreError("damaged", path, "it fails SQLite's integrity check")


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True)
    except FileExistsError:
        return
    if folder.name == ".errtrace":
        (folder / ".gitignore").write_text("*\n")


@contextlib.contextmanager
def _alone_in(path: Path) -> Iterator[None]:
    """Keep other writers from creating the store at the same moment, which SQLite's locks do not."""
    if sys.platform == "win32":
        # There an open file cannot be deleted, so the worst outcome of a race is one lost batch.
        yield
        return
    import fcntl

    folder = os.open(path.parent, os.O_RDONLY)
    try:
        deadline = time.monotonic() + PATIENCE
        while True:
            try:
                fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise StoreError("locked", path) from None
                time.sleep(0.01)
            except OSError:
                break  # This file system has no such locks.
        yield
    finally:
        os.close(folder)
