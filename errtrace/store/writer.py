"""Writing to a store that other processes write to, read, move, empty and delete."""

import contextlib
import logging
import os
import sqlite3
import threading
import weakref
from collections.abc import Sequence
from pathlib import Path

from errtrace.model.spans import Span
from errtrace.store import batch, files, grouping
from errtrace.store.errors import StoreError as StoreError
from errtrace.store.errors import explain
from errtrace.store.retention import Retention


class StoreWriter:
    """Opens nothing until the first write. `max_age` is in seconds and `max_size` in bytes."""

    def __init__(self, path: Path, *, max_age: float, max_size: int) -> None:
        # Fixed now, because the service may change its working directory.
        self._path = Path(os.path.realpath(path))
        self._max_age = max_age
        self._max_size = max_size
        self._packer = batch.Packer()
        self._lock = threading.RLock()
        self._open: tuple[sqlite3.Connection, Retention] | None = None
        self._opened: tuple[int, ...] = ()
        self._pid = os.getpid()
        self._warned = False
        self._damaged: tuple[object, str] | None = None
        self._check = True
        _writers.add(self)

    def write(self, spans: Sequence[Span]) -> None:
        """Store every span that is not stored yet, or raise StoreError and store none."""
        if not spans:
            return
        packed = self._packer.pack(spans)
        self._leave_parent()
        with self._lock:
            try:
                db, retention = self._connection()
                batch.insert(db, packed)
            except (sqlite3.Error, OSError, StoreError) as error:
                raise self._give_up(error) from None
            try:
                grouping.catch_up(db)
                retention.enforce()
            except (sqlite3.Error, OSError) as error:
                # The batch is stored. Trouble that lasts is reported with the next one.
                self._give_up(error)

    def close(self) -> None:
        """Release the files. A later write opens them again."""
        self._leave_parent()
        with self._lock:
            was, self._open = self._open, None
            if was is not None:
                with contextlib.suppress(sqlite3.Error):
                    was[0].close()
                files.unmark(self._path)

    def _leave_parent(self) -> None:
        """After a fork that Python was not told of, the connection is still the parent's."""
        if self._pid != os.getpid():
            # Closing it could undo a transaction that the parent is in the middle of.
            _inherited.append(self._open)
            self._pid, self._lock, self._open = os.getpid(), threading.RLock(), None

    def _connection(self) -> tuple[sqlite3.Connection, Retention]:
        if self._open is not None:
            found = _version(self._path)
            if found and found[0] == self._opened[0] and found[1]:
                files.mark_in_use(self._path)
                # Another worker may have refilled an emptied file, and SQLite could trust its cache.
                self._open[0].execute("PRAGMA shrink_memory")
                return self._open
            if not self._warned:
                self._warned = True
                logging.getLogger("errtrace").warning(
                    "The store %s was emptied, deleted or replaced while in use, so it has lost its earlier "
                    "traces. The service is not affected, and errtrace goes on recording.",
                    self._path,
                )
        self.close()
        if self._damaged is not None and self._damaged[0] == _version(self._path):
            raise StoreError("damaged", self._path, self._damaged[1])
        self._damaged = None
        db = files.open_for_writing(self._path, check=self._check)
        try:
            batch.prepare(db)
            self._open = db, Retention(db, max_age=self._max_age, max_size=self._max_size)
        except BaseException:
            db.close()
            raise
        self._opened, self._check = _version(self._path) or (0,), True
        return self._open

    def _give_up(self, error: Exception) -> StoreError:
        explained = explain(error, self._path)
        self.close()
        # These can last for hours, and the whole file is not to be read again for every batch.
        self._check = explained.trouble not in ("locked", "full")
        if explained.trouble == "damaged":
            # Most batches would miss the damaged pages, and write over what could still be rescued.
            self._damaged = _version(self._path), "SQLite found it malformed"
        return explained


def _version(path: Path) -> tuple[int, ...]:
    try:
        found = path.stat()
    except OSError:
        return ()
    return found.st_ino, found.st_size, found.st_mtime_ns


_writers: weakref.WeakSet[StoreWriter] = weakref.WeakSet()
_inherited: list[object] = []
_forking = threading.local()


def _before_fork() -> None:
    # A child inherits SQLite's belief that it holds locks, and not the locks. No connection may cross.
    _forking.held = []
    for writer in sorted(_writers, key=id):
        writer._leave_parent()
        writer._lock.acquire()
        _forking.held.append(writer._lock)
        writer.close()


def _after_fork() -> None:
    for lock in _forking.held:
        lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)
