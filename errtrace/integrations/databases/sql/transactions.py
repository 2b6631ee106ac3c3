"""The writes of one open transaction, until it ends and they are listed among a request's effects."""

from dataclasses import dataclass, field
from functools import partial

from errtrace.integrations.databases.sql.timeouts import Chosen
from errtrace.runtime.effects import Effects, Fate
from errtrace.runtime.scope import current_scope

_MAX_LABELS, _MAX_SAVEPOINTS, _MAX_REQUESTS = 32, 256, 64

#: What was written, as "INSERT orders". False where the statement failed, and may have written or not.
Writes = dict[str, bool]


@dataclass(slots=True)
class _Level:
    """The transaction itself, or one of its savepoints."""

    name: str
    #: The time limits when it began, which a rollback restores.
    timeouts: Chosen
    writes: Writes = field(default_factory=dict)


class Transaction:
    #: Some of its writes may outlive a rollback, as after a procedure that could have committed.
    leaky = False
    #: In SQLite a savepoint can begin the transaction, and its release then commits.
    begun_by_savepoint = False
    state = "still open"

    def __init__(self, dependency: str, timeouts: Chosen) -> None:
        self.dependency = dependency
        self.timeouts = timeouts
        self._levels = [_Level("", timeouts)]
        #: Those of each request that has a part in it. A pooled connection can pass on with it open.
        self.listed_in: dict[Effects, None] = {}

    def add(self, label: str, *, sure: bool = True) -> None:
        _merge(self._levels[-1].writes, label, sure)
        self.join()

    def join(self) -> None:
        """Have the current request list it."""
        scope = current_scope.get()
        if scope is not None and (effects := scope.effects) not in self.listed_in:
            self.listed_in[effects] = None
            effects.begin(self)
            if len(self.listed_in) > _MAX_REQUESTS:
                del self.listed_in[next(iter(self.listed_in))]

    def writes(self, start: int = 0) -> Writes:
        merged: Writes = {}
        for level in self._levels[start:]:
            for label, sure in list(level.writes.items()):
                _merge(merged, label, sure)
        return merged

    def unfinished(self) -> str:
        return _entry(self.dependency, "transaction", list(self.writes()), f", {self.state}")

    def savepoint(self, name: str, timeouts: Chosen) -> None:
        if not name:  # it could not be read, and may hide an earlier one
            self._fold(1)
        elif len(self._levels) > _MAX_SAVEPOINTS:
            self._fold(1)
            self.begun_by_savepoint = False
        self._levels.append(_Level(name, timeouts))

    def release(self, name: str) -> bool:
        """Whether that commits the transaction."""
        place = self._find(name)
        self._fold(place or 1)
        return place == 1 and self.begun_by_savepoint

    def roll_back_to(self, name: str) -> Chosen | None:
        """Returns the time limits that are in force again."""
        if (place := self._find(name)) is None:
            self._fold(1)
            self._levels[0].writes = dict.fromkeys(self._levels[0].writes, False)
            return None
        undone, level = list(self.writes(place)), self._levels[place]
        self._levels[place:] = [_Level(name, level.timeouts)]
        if undone:
            self._list(Fate.UNKNOWN if self.leaky else Fate.ROLLED_BACK, "ROLLBACK TO SAVEPOINT", undone, "")
            if not self.writes():
                self.forget()
        return level.timeouts

    def end(self, fate: Fate, verb: str, how: str = "") -> None:
        """With no `verb`, the writes were in no transaction of the application's, and are listed singly."""
        writes = self.writes()
        if fate is Fate.ROLLED_BACK and self.leaky:
            fate, how = Fate.UNKNOWN, how or ", perhaps not all undone"
        if writes and fate is not Fate.ROLLED_BACK:
            self.join()  # whoever commits has a part in it
        if fate is Fate.APPLIED and (doubtful := [label for label, sure in writes.items() if not sure]):
            self._list(fate, verb, [label for label, sure in writes.items() if sure], how)
            self._list(Fate.UNKNOWN, verb, doubtful, ", perhaps in part")
        else:
            self._list(fate, verb, list(writes), how)
        if writes and fate is not Fate.ROLLED_BACK:
            for effects in list(self.listed_in):
                effects.superseded(self)
        self.forget()

    def forget(self) -> None:
        listed_in, self.listed_in = self.listed_in, {}
        for effects in listed_in:
            effects.end(self, None)

    def _list(self, fate: Fate, verb: str, labels: list[str], how: str) -> None:
        for effects in list(self.listed_in) if labels else ():
            for group in [labels] if verb else [[label] for label in labels]:
                effects.end(_ENDED, fate, partial(_entry, self.dependency, verb, group, how))

    def _find(self, name: str) -> int | None:
        places = range(len(self._levels) - 1, 0, -1) if name else ()
        return next((place for place in places if self._levels[place].name == name), None)

    def _fold(self, start: int) -> None:
        """Forget the savepoints from `start` on, and keep their writes."""
        self._levels[start - 1].writes = self.writes(start - 1)
        del self._levels[start:]


#: Stands for writes that are listed while their transaction may go on.
_ENDED = Transaction("", Chosen({}, {}))


def _merge(writes: Writes, label: str, sure: bool) -> None:
    if len(writes) >= _MAX_LABELS and label not in writes:
        label = "more"
    writes[label] = sure or writes.get(label, False)


def _entry(dependency: str, verb: str, labels: list[str], how: str) -> str:
    what = ", ".join(labels)
    return f"{dependency}: {verb} ({what}){how}" if verb else f"{dependency}: {what}{how}"
