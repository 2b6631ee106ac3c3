"""The group of a failure: a short hash that is the same wherever and whenever one fault occurs.

Stored counts and alerts go by it, so what goes into it must never change.
"""

from collections.abc import Callable, Mapping
from hashlib import blake2b
from typing import Any

from errtrace.model import attributes as names
from errtrace.model.kinds import FailureClass
from errtrace.rules.frames import module_on_disk, own_frames_in, own_frames_of_causes

#: Python 3.12 gives these no frame of their own.
_INLINED = ("<listcomp>", "<dictcomp>", "<setcomp>")


def group_of(
    attributes: Mapping[str, Any],
    exception_type: str | None,
    stacktrace: str | None,
    module_of: Callable[[str], str] = module_on_disk,
) -> str:
    """From a failed request's or job's attributes, and its span's exception event if it has one."""
    failure_class, code = attributes.get(names.FAILURE_CLASS), attributes.get(names.FAILURE_CODE)
    dependency = attributes.get(names.DEPENDENCY_NAME)
    parts: list[object]
    if failure_class == FailureClass.INTERNAL and exception_type:
        # With its causes', or all the faults that one `raise ... from` wraps would be one group.
        frames = own_frames_in(stacktrace or "") + own_frames_of_causes(stacktrace or "")
        frames = [frame for frame in frames if frame[2] not in _INLINED]
        # Each once, so that the depth of a recursion makes no difference.
        parts = [exception_type, *dict.fromkeys(f"{module_of(file)}:{name}" for file, _, name in frames)]
        if exception_type == "RecursionError":  # which strikes anywhere
            parts = parts[:2]
    elif failure_class == FailureClass.DEPENDENCY and dependency:
        parts = [dependency, attributes.get(names.FAILURE_CAUSE), code]
    else:
        parts = [attributes.get(names.JOB_NAME) or attributes.get("http.route"), code]
    text = "\n".join(str(part or "") for part in (failure_class, *parts))
    return blake2b(text.encode(errors="replace"), digest_size=6).hexdigest()
