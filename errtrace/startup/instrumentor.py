"""The entry point that `opentelemetry-instrument` loads."""

import os
from collections.abc import Collection
from typing import Any

from opentelemetry.instrumentation.instrumentor import BaseInstrumentor  # type: ignore[attr-defined]

from errtrace.settings import SettingsError
from errtrace.startup import lineage
from errtrace.startup.instrument import instrument, uninstrument
from errtrace.startup.launch import stop


class ErrtraceInstrumentor(BaseInstrumentor):  # type: ignore[misc]
    _marks: Collection[str] = ()

    def instrumentation_dependencies(self) -> Collection[str]:
        return ()

    def _instrument(self, **options: Any) -> None:
        try:
            instrument(
                tracer_provider=options.get("tracer_provider"), meter_provider=options.get("meter_provider")
            )
            if not lineage.is_marked():
                self._marks = marks = lineage.marks()
                os.environ.update(marks)
        except SettingsError as error:
            stop(error)

    def _uninstrument(self, **options: Any) -> None:
        uninstrument()
        for name in self._marks:
            os.environ.pop(name, None)
