"""The settings in force, and where each came from."""

import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import fields

from opentelemetry import trace
from opentelemetry.sdk.resources import Resource

from errtrace.doctor.endpoint import check_endpoint
from errtrace.doctor.notes import Note
from errtrace.model.settings import Address, Settings
from errtrace.redaction.text import redact
from errtrace.settings import SettingsError, check_classifiers, misspelt_variables
from errtrace.telemetry import variables

_SECONDS = ("deadline", "store_max_age", "overdue_after")


def check_settings(settings: Settings, origins: Mapping[str, str]) -> Iterator[Note]:
    for setting in fields(settings):
        value = getattr(settings, setting.name)
        shown = _shown(setting.name, value) if setting.repr or not value else "(hidden)"
        yield Note(f"{setting.name:<21} {shown}  [{origins.get(setting.name, 'default')}]")
    yield _release()
    if settings.metrics_address:  # it holds whoever has set OpenTelemetry up
        yield check_endpoint(settings.metrics_address)
    for message in misspelt_variables():
        yield Note(message, "warning")
    sys.path.insert(0, os.getcwd())
    try:
        check_classifiers(settings)
    except SettingsError as error:
        yield Note(str(error), "problem")


def _release() -> Note:
    with variables.corrected():
        resource = getattr(trace.get_tracer_provider(), "resource", None) or Resource.create()
    if version := resource.attributes.get("service.version"):
        return Note(f"{'service.version':<21} {redact(str(version))}")
    return Note(
        f"{'service.version':<21} (not set), so no failure can be tied to the release that brought it",
        fix="Set OTEL_RESOURCE_ATTRIBUTES=service.version=1.4.2, or a commit, at each deployment.",
    )


def _shown(name: str, value: object) -> str:
    if isinstance(value, Mapping | tuple) and not isinstance(value, Address):
        return ", ".join(value) or "(none)"
    if value is None:
        return "(not set)"
    if name == "store_max_size" and isinstance(value, int):
        return f"{value / 2**20:g} MiB"
    if name in _SECONDS and isinstance(value, int | float):
        return f"{value / 86400:g} d" if value >= 86400 else f"{value:g} s"
    return str(value).lower() if isinstance(value, bool) else redact(str(value))
