"""The writes of one request or job: those that took effect, those that may have, and those undone."""

import threading
from collections import Counter
from collections.abc import Callable
from enum import Enum
from itertools import count
from typing import Protocol

from errtrace.model import attributes as names
from errtrace.redaction.text import redact

MAX_LISTED = 32
_MAX_PENDING = 1024
_LONGEST = 200

_order = count()
# Reentrant, as a finalizer that ends a call can run in the middle of any allocation.
_lock = threading.RLock()


class Fate(Enum):
    """What became of a write. Each value is the attribute that lists them."""

    APPLIED = names.EFFECTS_APPLIED
    UNKNOWN = names.EFFECTS_UNKNOWN
    ROLLED_BACK = names.EFFECTS_ROLLED_BACK


class Write(Protocol):
    """A call that writes, or a transaction that has written."""

    def unfinished(self) -> str:
        """Its entry while it has not ended, such as "payments: POST /charges, still running"."""


#: An entry, or a function that words it. Most work succeeds, and its entries are never read.
Entry = str | Callable[[], str]


class Effects:
    def __init__(self) -> None:
        #: The writes that have begun and not ended, each with its place in the order.
        self._pending: dict[Write, int] = {}
        #: Those that were pending when the client's answer was chosen, with their entries then.
        self._doubted: dict[Write, str] = {}
        self._ended: list[tuple[int, Fate, Entry]] = []
        self._totals: Counter[Fate] = Counter()

    def begin(self, write: Write) -> None:
        """Until its `end`, the write is listed as unknown."""
        with _lock:
            self._pending.setdefault(write, next(_order))
            if len(self._pending) > _MAX_PENDING:
                oldest = next(iter(self._pending))
                self.end(oldest, Fate.UNKNOWN, oldest.unfinished())

    def end(self, write: Write, fate: Fate | None, entry: Entry = "") -> None:
        """`fate` is None for a write that was refused. `write` need not have begun."""
        with _lock:
            self._pending.pop(write, None)
            doubt = self._doubted.pop(write, None)
            if doubt is not None and fate not in (Fate.APPLIED, Fate.UNKNOWN):
                fate, entry = Fate.UNKNOWN, doubt
            if fate is not None:
                self._totals[fate] += 1
                if self._totals[fate] <= MAX_LISTED:
                    self._ended.append((next(_order), fate, entry))

    def superseded(self, write: Write) -> None:
        """Other entries now list the write as applied or unknown, so it leaves no doubt of its own."""
        with _lock:
            self._doubted.pop(write, None)

    def answer_chosen(self) -> None:
        """What is pending now stays unknown unless it is applied: the client's advice rested on that."""
        with _lock:
            self._doubted |= {write: write.unfinished() for write in list(self._pending)}

    def any(self) -> bool:
        """Whether anything has taken effect, or may have."""
        return bool(self._pending or self._totals[Fate.APPLIED] or self._totals[Fate.UNKNOWN])

    def attributes(self) -> dict[str, list[str]]:
        """The lists that are not empty, redacted."""
        with _lock:
            pending, ended, totals = list(self._pending.items()), list(self._ended), self._totals.copy()
        ended += [(place, Fate.UNKNOWN, write.unfinished) for write, place in pending]
        totals[Fate.UNKNOWN] += len(pending)
        ended.sort(key=lambda each: each[0])
        lists = {}
        for fate, total in (+totals).items():
            room = total if total <= MAX_LISTED else MAX_LISTED - 1
            entries = [entry for _, its, entry in ended if its is fate][:room]
            texts = [redact(each if isinstance(each, str) else each(), _LONGEST) for each in entries]
            lists[fate.value] = texts + ([f"and {total - room} more"] if total > room else [])
        return lists
