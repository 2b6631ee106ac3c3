"""Building the exporters that the variables name, so that they hold under forks and gevent."""

import os
import sys
from functools import lru_cache, partial
from typing import Any

from errtrace.redaction.exceptions import describe
from errtrace.runtime.greenlets import on_a_real_thread
from errtrace.runtime.patches import Function, patch
from errtrace.runtime.threads import is_patched, takes_turns
from errtrace.telemetry import notices, variables
from errtrace.telemetry.destinations import GRPC, HTTP, Signal, exporter_class, otlp_variable


def build(signal: Signal, name: str) -> Any:
    """None, and a warning, for one that cannot be built."""
    try:
        kind = exporter_class(signal, name)
        exporter = _new(signal, name, kind)
    except Exception as error:
        cause = describe(error).chain[0]
        notices.note(f"the {name} exporter of {signal} could not be started, and is left out: {cause}")
        return None
    if name in (HTTP, GRPC):
        _remember_encodings()
        exports = {(os.getpid(), False): exporter.export}

        def export(*args: Any, **options: Any) -> Any:
            # Workers that shared their parent's connection would read each other's answers.
            # Under gevent, a connection is also of use to one real thread alone.
            if (owner := (os.getpid(), is_patched() and not takes_turns())) not in exports:
                exports[owner] = _new(signal, name, kind).export
            return exports[owner](*args, **options)

        exporter.export = export
    # gRPC takes turns with gevent only where the application has told it to.
    blocks = name == GRPC and "grpc.experimental.gevent" not in sys.modules
    return waits_in_c(exporter) if blocks else exporter


def _remember_encodings() -> None:
    """Most of an export's time goes into encoding attributes, and most are the same from span to span."""
    encoder = sys.modules.get("opentelemetry.exporter.otlp.proto.common._internal")
    if hasattr(encoder, "_encode_key_value"):
        patch(encoder, "_encode_key_value", _caching)


def _caching(original: Function) -> Function:
    cached = lru_cache(maxsize=2048, typed=True)(original)  # protobuf copies what it is given

    def encode(key: str, value: Any, *args: Any, **options: Any) -> Any:
        small = type(value) is int or (type(value) is str and len(value) < 256)
        return (cached if small else original)(key, value, *args, **options)

    return encode


def _new(signal: Signal, name: str, kind: Any) -> Any:
    # The gRPC exporter refuses the standard word for no compression.
    plain = name == GRPC and otlp_variable(signal, "COMPRESSION")[1] == "none"
    unset = [f"OTEL_EXPORTER_OTLP_{part}COMPRESSION" for part in ("", f"{signal.upper()}_") if plain]
    with variables.corrected(*unset):
        return kind()


def waits_in_c(exporter: Any) -> Any:
    exporter.export = partial(on_a_real_thread, exporter.export)
    return exporter
