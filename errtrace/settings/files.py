"""Finding the settings file, and taking errtrace's table from it."""

import json
import os
from pathlib import Path

from errtrace.settings.document import Document
from errtrace.settings.environment import variable
from errtrace.settings.errors import SettingsError, Unusable
from errtrace.settings.place import Keys, Place
from errtrace.settings.schema import Given, read_settings
from errtrace.settings.values import spelling

#: Hands the file's settings, as they were when the service started, down to its later processes.
AS_STARTED = "_ERRTRACE_FILE"
#: The system limits the size of a process's environment.
_MAX_HANDED_DOWN = 16_000


def from_file(mistakes: list[SettingsError] | None = None) -> dict[str, Given]:
    """Given a list of `mistakes`, what is wrong is added to it and made up for as far as can be."""
    if mistakes is None:
        return _read(None)
    earlier, sound = len(mistakes), {}
    try:
        sound = _read(mistakes)
    except SettingsError as error:
        mistakes.append(error)
    return sound if len(mistakes) == earlier else _as_started() | sound


def snapshot() -> str:
    """The value for AS_STARTED. The secret key stays out of the environment."""
    table, place = _table()
    if not isinstance(table, dict) or not table:
        return ""
    public = {key: value for key, value in table.items() if spelling(key) != "user_hash_key"}
    text = json.dumps([str(place.folder), public], default=str)
    return text if len(text) <= _MAX_HANDED_DOWN else ""


def _as_started() -> dict[str, Given]:
    try:
        folder, table = json.loads(os.environ.get(AS_STARTED, ""))
        return read_settings(table, Place(lambda _: "the file at start-up", Path(folder)), [])
    except (ValueError, TypeError, Unusable):
        return {}


def _read(mistakes: list[SettingsError] | None) -> dict[str, Given]:
    table, place = _table()
    try:
        return read_settings(table, place, mistakes)
    except Unusable as allowed:
        raise place.error(f"tool.errtrace is not valid. Allowed: {allowed}") from None


def path_of_file() -> Path:
    """The one file that is looked at. It may not exist."""
    if named := variable("config"):
        return Path(os.path.expanduser(named))
    return Path("errtrace.toml" if os.path.lexists("errtrace.toml") else "pyproject.toml")


def _document() -> Document | None:
    path = path_of_file()
    if variable("config") and not os.path.exists(path):
        raise SettingsError(f"ERRTRACE_CONFIG: there is no file {os.path.abspath(path)}.")
    if variable("config") or path.name == "errtrace.toml":
        return Document(path)
    if os.path.isfile(path) and os.access(path, os.R_OK):
        document = Document(path)
        # A fault in a file that does not configure errtrace is no reason to stop a service.
        if document.mentions(r"""(?m)^[\s\["']*(tool[\s."']+errtrace|errtrace["']?\s*[.=])"""):
            return document
    return None


def _table() -> tuple[object, Place]:
    if (document := _document()) is None:
        return {}, Place(lambda _: "default")
    table = document.parse()
    prefix: Keys = ()
    # A table is often moved between the two files with its heading.
    if isinstance(table.get("tool"), dict) and "errtrace" in table["tool"]:
        prefix, table = ("tool", "errtrace"), table["tool"]["errtrace"]
    elif document.path.name == "pyproject.toml":
        table = {}
    elif list(table) == ["errtrace"]:
        prefix, table = ("errtrace",), table["errtrace"]
    place = Place(lambda keys: document.locate((*prefix, *keys)), document.path.absolute().parent)
    document.check_encoding(table, place)
    return table, place
