"""Which settings exist, and how a table of them is read."""

import dataclasses
import math
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from errtrace.model.kinds import FailureClass, Verdict
from errtrace.model.settings import DependencySettings, Meaning, RouteSettings
from errtrace.settings import values
from errtrace.settings.classifiers import read_classifier
from errtrace.settings.errors import SettingsError, Unusable, shown, suggestion
from errtrace.settings.patterns import read_patterns
from errtrace.settings.place import Place

Reader = Callable[[object, Place], Any]


class Given(NamedTuple):
    value: Any
    place: Place


def _plain(read: Callable[[object], object]) -> Reader:
    return lambda value, place: read(value)


def _store(value: object, place: Place) -> Path:
    return Path(os.path.abspath((place.folder or Path()) / values.file_path(value)))


def _overdue_after(value: object, place: Place) -> float:
    return values.time_limit(value) or math.inf


def _checked(read: Reader, value: object, place: Place) -> Any:
    try:
        return read(value, place)
    except Unusable as allowed:
        written = "(hidden)" if read in (SETTINGS["user_hash_key"], SETTINGS["redact"]) else shown(value)
        raise place.error(f"{place.name} = {written} is not valid. Allowed: {allowed}") from None


def _items(table: object, place: Place, name_of: Callable[[object], Any]) -> Iterator[tuple[Any, Given]]:
    """The entries of a table under their proper names. None, as an argument, means "not given"."""
    if isinstance(table, DependencySettings | RouteSettings):
        blank = type(table)()
        fields = ((field.name, getattr(table, field.name)) for field in dataclasses.fields(table))
        table = {name: value for name, value in fields if value != getattr(blank, name)}
    if not isinstance(table, Mapping):
        raise Unusable("a table.")
    seen = set()
    for key, value in table.items():
        here = place.at(key)
        try:
            name = name_of(key)
        except Unusable as allowed:
            raise here.error(f"{shown(key)} cannot be a key of {place.name}. Allowed: {allowed}") from None
        if name in seen:
            raise here.error(f"{here.name} is given twice, in two spellings.")
        seen.add(name)
        if value is not None:
            yield name, Given(value, here)


def read_table(known: Mapping[str, Reader], table: object, place: Place) -> dict[str, Given]:
    """Check a table whose keys are fixed."""
    if not isinstance(table, Mapping | DependencySettings | RouteSettings):
        raise Unusable(f"a table with the keys {', '.join(known)}.")
    result = {}
    for name, (value, here) in _items(table, place, values.spelling):
        if name not in known:
            # The value is left out: under a misspelt name, it may be the secret one.
            raise here.error(
                f"{here.name} is not a setting.{_hint(name, known)} Allowed: {', '.join(known)}."
            )
        result[name] = Given(_checked(known[name], value, here), here)
    return result


def read_settings(table: object, place: Place, mistakes: list[SettingsError] | None) -> dict[str, Given]:
    """Given a list of `mistakes`, a wrong setting is added to it and left out, and the others are read."""
    try:
        return read_table(SETTINGS, table, place)
    except SettingsError:
        if mistakes is None or not isinstance(table, Mapping):
            raise
    sound: dict[str, Given] = {}
    for key, value in table.items():
        try:
            sound |= read_table(SETTINGS, {key: value}, place)
        except SettingsError as error:
            mistakes.append(error)
    return sound


def _hint(name: str, known: Mapping[str, Reader]) -> str:
    if name in SETTINGS:
        return " It belongs at the top level: in a file, above the first table."
    if known is SETTINGS:
        for table, keys in (("[dependencies.NAME]", DEPENDENCY), ('[routes."/PATH"]', ROUTE)):
            if name in keys:
                return f" It belongs in a {table} table."
    return suggestion(name, known)


def _record(known: Mapping[str, Reader]) -> Reader:
    return lambda table, place: {name: given.value for name, given in read_table(known, table, place).items()}


def _named(name_of: Callable[[object], object], read: Reader) -> Reader:
    """A reader of a table whose keys the user chooses."""
    return lambda table, place: {
        name: _checked(read, *given) for name, given in _items(table, place, name_of)
    }


def _meaning(value: object, place: Place) -> Meaning:
    if isinstance(value, Meaning):
        return value
    if not isinstance(value, Mapping):
        return Meaning(MEANING["class"](value, place))
    parts = _record(MEANING)(value, place)
    if "class" not in parts:
        raise Unusable('a class, or a table with one, such as { class = "dependency", verdict = "backoff" }.')
    return Meaning(parts["class"], parts.get("verdict"))


MEANING: dict[str, Reader] = {
    "class": _plain(values.choice(FailureClass)),
    "verdict": _plain(values.choice(Verdict)),
}

ROUTE: dict[str, Reader] = {
    "deadline": _plain(values.duration),
    "repeatable": _plain(values.flag),
    "graphql": _plain(values.flag),
    "overdue_after": _overdue_after,
    "effects_tracked": _plain(values.flag),
}

DEPENDENCY: dict[str, Reader] = {
    "hosts": _plain(values.several(values.host)),
    "repeatable": _plain(values.methods),
    "idempotency_header": _plain(values.header),
    "expected": _plain(lambda value: frozenset(values.several(values.status)(value))),
    "statuses": _named(values.status, _meaning),
    "codes": _named(values.text, _meaning),
    "code_field": _plain(values.field_path),
    "classifier": read_classifier,
    "forward_request_id": _plain(values.flag),
    "success_field": _plain(values.field_path),
    "success_values": _plain(values.several(values.scalar)),
}

SETTINGS: dict[str, Reader] = {
    "service": _plain(values.text),
    "responses": _plain(values.choice(("observe", "protect", "uniform"))),
    "format": _plain(values.choice(("problem", "envelope", "salesforce"))),
    "problem_base": _plain(values.uri),
    "www_authenticate": _plain(values.challenge),
    "deadline": _plain(values.time_limit),
    "idempotency_headers": _plain(values.several(values.header)),
    "forward_request_id": _plain(values.flag),
    "exclude": _plain(values.several(values.path_pattern)),
    "effects_tracked": _plain(values.flag),
    "disabled_integrations": _plain(values.several(values.text)),
    "overdue_after": _overdue_after,
    "request_logs": _plain(values.count),
    "keep_successes": _plain(values.share),
    "metrics_address": _plain(values.address),
    "user_hash_key": _plain(values.text),
    "redact": _plain(read_patterns),
    "store": _store,
    "store_max_age": _plain(values.retention),
    "store_max_size": _plain(values.size),
    "routes": _named(values.route, _record(ROUTE)),
    "dependencies": _named(values.text, _record(DEPENDENCY)),
}

#: The settings that are merged by entry, and what each entry becomes.
TABLES = {"routes": RouteSettings, "dependencies": DependencySettings}
