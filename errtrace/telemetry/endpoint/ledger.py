"""The totals of one service, in one file that its processes add to in turn.

Nothing in it belongs to a process, so a dead worker leaves nothing to clear up, and no total can fall.
The file is replaced whole, so a reader needs no lock and a writer may be killed at any moment.
"""

import fcntl
import json
import os
import shutil
import stat
import time
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import BinaryIO

from errtrace.model import attributes as names
from errtrace.telemetry.endpoint.root import Root, is_alive

#: By metric, then by labels as JSON: a counter's value, or a histogram's sum and the count in each bucket.
Counts = dict[str, dict[str, list[float]]]

#: For each metric. Every process bounds its own labels, but each new one may choose others.
_MAX_SERIES = 2000
#: The labels that a series keeps when there is no room for it.
_KEPT = (names.FAILURE_CLASS, names.RETRY_VERDICT, names.JOB_FINAL)


@dataclass(frozen=True, slots=True)
class Totals:
    counts: Counts = field(default_factory=dict)
    resource: dict[str, str] = field(default_factory=dict)


class Ledger:
    def __init__(self, root: Root, port: int) -> None:
        self._root = root
        self._name = f"{root.namespace}-{root.pid}-{port}"
        self._places = [os.path.abspath(os.environ.get("TMPDIR") or "/tmp"), "/tmp", "/dev/shm"]
        #: Stands in for a file that somebody has deleted or damaged.
        self._latest = Totals()

    def folder(self) -> Path:
        """Found anew each time, as a process may change its user, and a cleaner may have been by."""
        user = os.geteuid()
        for place in self._places:
            with suppress(OSError):
                (private := Path(place, f"errtrace-metrics-{user}")).mkdir(0o700, exist_ok=True)
                found = private.lstat()
                if stat.S_ISDIR(found.st_mode) and found.st_uid == user and not found.st_mode & 0o077:
                    (folder := private / self._name).mkdir(0o700, exist_ok=True)
                    os.utime(folder)
                    return folder
        raise OSError(f"no private folder can be made in {self._places[0]}; set TMPDIR")

    def lock(self, name: str) -> BinaryIO | None:
        """A file to close when done, or None if another process has the lock. No child inherits it."""
        file = (self.folder() / f"{name}.lock").open("ab", buffering=0)
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            file.close()
            return None
        return file

    def read(self) -> Totals:
        with suppress(OSError, ValueError, KeyError, TypeError):
            found = json.loads((self.folder() / "totals.json").read_bytes())
            if found["birth"] == self._root.birth or not self._root.birth:
                self._latest = Totals(found["counts"], found["resource"])
        return self._latest

    def add(self, gains: Counts, resource: dict[str, str]) -> bool:
        """False if another process is adding just now."""
        if (lock := self.lock("totals")) is None:
            return False
        with lock:
            before = self.read()
            counts = {metric: dict(series) for metric, series in before.counts.items()}
            for metric, series in gains.items():
                for labels, values in series.items():
                    add_to(counts.setdefault(metric, {}), labels, values)
            after, folder = Totals(counts, resource or before.resource), self.folder()
            document = {"birth": self._root.birth, "counts": counts, "resource": after.resource}
            (folder / "next.json").write_bytes(json.dumps(document).encode())
            (folder / "next.json").replace(folder / "totals.json")
            self._latest = after
        return True

    def sweep(self) -> None:
        """Remove the ledgers of services that have ended. A living one touches its folder every second."""
        for folder in self.folder().parent.iterdir():
            with suppress(OSError, ValueError):
                namespace, pid, _ = map(int, folder.name.split("-"))
                ended = namespace == self._root.namespace and not is_alive(pid)
                if time.time() - folder.stat().st_mtime > (5 if ended else 86400):
                    shutil.rmtree(folder)


def add_to(series: dict[str, list[float]], labels: str, values: list[float]) -> None:
    if labels not in series and len(series) >= _MAX_SERIES:
        kept = {name: value for name, value in json.loads(labels).items() if name in _KEPT}
        labels = json.dumps(kept | {"otel.metric.overflow": "true"})
    series[labels] = [a + b for a, b in zip_longest(series.get(labels, ()), values, fillvalue=0)]


def gained(before: Counts, now: Counts) -> Counts:
    gains: Counts = {}
    for metric, series in now.items():
        for labels, values in series.items():
            if (earlier := before.get(metric, {}).get(labels, [])) != values:
                gain = [max(a - b, 0) for a, b in zip_longest(values, earlier, fillvalue=0)]
                gains.setdefault(metric, {})[labels] = gain
    return gains
