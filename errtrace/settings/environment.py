"""Settings from ERRTRACE_* variables."""

import os
import re

from errtrace.settings.errors import SettingsError, closest
from errtrace.settings.place import Place
from errtrace.settings.schema import SETTINGS, TABLES, Given, read_settings

_PREFIX = "ERRTRACE_"
_LISTS = ("idempotency_headers", "exclude", "redact", "disabled_integrations")
#: Variables that are no settings: the file's name, and options of the commands.
_OTHERS = (
    "prometheus",
    "prometheus_headers",
    "config",
    "jaeger",
    "tempo",
    "tenant",
    "lookback",
    "query_headers",
    "ui_token",
)
#: What Kubernetes and Docker inject for a service whose name begins with "errtrace".
_INJECTED = r"(.*_)?(service_host|(service_)?port(_.*)?)"


def _name(setting: object) -> str:
    return f"{_PREFIX}{setting}".upper()


def variable(setting: str) -> str:
    """A variable's value; empty when it is not set, which means the same."""
    return unquoted(os.environ.get(_name(setting), ""))


def unquoted(text: str) -> str:
    text = text.strip()
    # `docker run --env-file` and cmd.exe hand the quotes over too.
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" and text[0] not in text[1:-1]:
        return text[1:-1].strip()
    return text


def from_environment(mistakes: list[SettingsError] | None = None) -> dict[str, Given]:
    table: dict[str, object] = {}
    for setting in SETTINGS:
        if text := variable(setting):
            try:
                table[setting] = _parse(setting, text) if _is_structured(setting, text) else text
            except SettingsError as error:
                if mistakes is None:
                    raise
                mistakes.append(error)
    return read_settings(table, Place(lambda keys: _name(keys[0])), mistakes)


def _is_structured(setting: str, text: str) -> bool:
    if setting == "redact":  # a pattern may begin with a bracket too
        return re.match(r"""\[\s*(["']|\]$)""", text) is not None
    return setting in TABLES or (setting in _LISTS and text.startswith("["))


def _parse(setting: str, text: str) -> object:
    import json
    import tomllib

    inline = setting in _LISTS or text.startswith("{")
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        as_json = error
    try:
        return tomllib.loads(f"value = {text}")["value"] if inline else tomllib.loads(text)
    except (ValueError, RecursionError) as as_toml:
        example = {
            "routes": '{ "POST /orders" = { deadline = "2s" } }',
            "dependencies": '{ payments = { hosts = ["pay.example.com"] } }',
            "redact": r"['ACME-\d{8}', 'tok_\w+']",
        }.get(setting, '["one", "two"] or one,two')
        raise SettingsError(
            f"{_name(setting)}: {setting} is neither JSON ({as_json}) nor TOML ({as_toml}). "
            f"Allowed: a value such as {example}."
        ) from None


def misspelt_variables() -> list[str]:
    """A warning for each variable that nearly names a setting. Other unknown ones are not ours."""
    known = [*SETTINGS, *_OTHERS]
    messages = []
    for name in sorted(os.environ):
        prefix = re.match(r"(?i)e(r{1,3}|rror)_?trace_+", name)
        word = name[prefix.end() :].lower() if prefix else ""
        if not word or re.fullmatch(_INJECTED, word) or (word in known and name == _name(word)):
            continue
        # ERRTRACE_SERVICE_NAME, after OpenTelemetry's, and ERRTRACE_STORE_PATH are easy to guess wrong.
        meant = closest(re.sub(r"_(name|path|file|url|mode)$", "", word), known, cutoff=0.75)
        if meant:
            messages.append(f"{name} is not a setting and is ignored. Did you mean {_name(meant)}?")
    return messages
