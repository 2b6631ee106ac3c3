"""Putting the three sources together."""

import dataclasses
from typing import Any

from errtrace.model.settings import Settings
from errtrace.settings.environment import from_environment
from errtrace.settings.errors import SettingsError
from errtrace.settings.files import from_file
from errtrace.settings.place import Place
from errtrace.settings.schema import SETTINGS, TABLES, Given, read_table


def load(**arguments: object) -> Settings:
    """The settings in force. An argument of None counts as not given."""
    return _checked(_gather(arguments))


def load_despite_mistakes(**arguments: object) -> tuple[Settings, list[SettingsError]]:
    """For a process of a service that is running already. Only a wrong argument raises."""
    mistakes: list[SettingsError] = []
    gathered = _gather(arguments, mistakes)
    settings = _settings(gathered)
    for name, error in _incomplete(settings, gathered).items():
        mistakes.append(error)
        plain = dataclasses.replace(settings.dependencies[name], success_field=None, success_values=())
        settings = dataclasses.replace(settings, dependencies={**settings.dependencies, name: plain})
    return settings, mistakes


def load_with_origins(**arguments: object) -> tuple[Settings, dict[str, str]]:
    """The settings, and for each one "argument", its variable, "FILE:LINE" or "default".

    A table that several sources add to lists them all, strongest first, with commas between.
    """
    gathered = _gather(arguments)
    origins = dict.fromkeys(SETTINGS, "default")
    for name, givens in gathered.items():
        origins[name] = ", ".join(given.place.origin for given in (givens if name in TABLES else givens[:1]))
    return _checked(gathered), origins


def _gather(
    arguments: dict[str, object], mistakes: list[SettingsError] | None = None
) -> dict[str, list[Given]]:
    """Each setting's values, strongest first. A wrong one is reported even where it is overridden."""
    gathered: dict[str, list[Given]] = {}
    for source in (
        read_table(SETTINGS, arguments, Place(lambda _: "argument")),
        from_environment(mistakes),
        from_file(mistakes),
    ):
        for name, given in source.items():
            gathered.setdefault(name, []).append(given)
    return gathered


def _checked(gathered: dict[str, list[Given]]) -> Settings:
    settings = _settings(gathered)
    for error in _incomplete(settings, gathered).values():
        raise error
    return settings


def _incomplete(settings: Settings, gathered: dict[str, list[Given]]) -> dict[str, SettingsError]:
    """The dependencies that have half of a pair of settings, once every source has had its say."""
    errors = {}
    for name, entry in settings.dependencies.items():
        if bool(entry.success_field) != bool(entry.success_values):
            place = next(given.place for given in gathered["dependencies"] if name in given.value).at(name)
            errors[name] = place.error(
                f"{place.name} needs both success_field and success_values, or neither."
            )
    return errors


def _settings(gathered: dict[str, list[Given]]) -> Settings:
    settings = Settings(
        **{
            name: _table(name, givens) if name in TABLES else givens[0].value
            for name, givens in gathered.items()
        }
    )
    # The service may change its directory later.
    return dataclasses.replace(settings, store=settings.store.absolute())


def _table(name: str, givens: list[Given]) -> Any:
    """The stronger source's entries come first, so they also win where patterns overlap."""
    entries: dict[str, dict[str, Any]] = {}
    for given in givens:
        for key, entry in given.value.items():
            entries[key] = entry | entries.get(key, {})
    return {key: TABLES[name](**entry) for key, entry in entries.items()}
