"""What must differ between the processes of one service: their instance IDs, and the IDs they give out."""

import os
import random
import uuid
from pathlib import Path

from opentelemetry.sdk import resources
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace.id_generator import RandomIdGenerator

from errtrace.model.settings import Settings
from errtrace.runtime.process import at_fork, notice_fork
from errtrace.telemetry import variables

_INSTANCE = "service.instance.id"
_UNNAMED = "unknown_service"

#: The ID of each process, by its PID and the preset ID, which is "" where there is none.
_instances: dict[tuple[int, str], str] = {}
# Not the module's own generator: the application may have seeded that, and a fork in C copies it.
_random = random.Random()
at_fork(_random.seed)


def random_bits(count: int) -> int:
    return _random.getrandbits(count) or 1


class OwnIds(RandomIdGenerator):
    def generate_span_id(self) -> int:
        notice_fork()
        return random_bits(64)

    def generate_trace_id(self) -> int:
        notice_fork()
        return random_bits(128)


class _QuickResource(Resource):
    def __hash__(self) -> int:
        """An exporter hashes the resource twice for each span, and the SDK's way is to write it as JSON."""
        return 0


def resource(settings: Settings, theirs: Resource | None = None) -> Resource:
    """`theirs`, the application's own, keeps its metrics and its spans under one service name."""
    with variables.corrected():
        found = _detected()
    if settings.service or str(found.attributes.get("service.name") or _UNNAMED).startswith(_UNNAMED):
        found = found.merge(
            Resource({"service.name": settings.service or Path.cwd().name or "unknown_service"})
        )
    return of_this_process(found.merge(theirs) if isinstance(theirs, Resource) else found)


def _detected() -> Resource:
    try:
        return Resource.create()
    except RuntimeError:  # it needs a thread pool, which Python refuses once the main thread has ended
        base: Resource = getattr(resources, "_DEFAULT_RESOURCE", Resource.get_empty())
        return base.merge(resources.OTELResourceDetector().detect())


def of_this_process(shared: Resource) -> Resource:
    """Workers that shared an instance ID would overwrite each other's counters. A preset gets a suffix."""
    given = str(shared.attributes.get(_INSTANCE, ""))
    # Newer SDKs make one for each process.
    generated = given == getattr(resources, "_service_instance_id", None)
    made_from = (preset for (_, preset), made in list(_instances.items()) if made == given)
    preset = next(made_from, "" if generated else given)
    fresh = str(uuid.uuid4())
    if preset:
        fresh = f"{preset}-{fresh[:8]}"
    elif generated and getattr(resources, "_service_instance_id_pid", None) == os.getpid():
        fresh = given
    own = shared.merge(Resource({_INSTANCE: _instances.setdefault((os.getpid(), preset), fresh)}))
    return _QuickResource(own.attributes, own.schema_url)


def overwrite(in_use: Resource, new: Resource) -> None:
    """In place, because every tracer and reader that a provider has made holds the same object."""
    vars(in_use).update(vars(new))
    in_use.__class__ = type(new)
