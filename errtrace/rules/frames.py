"""Which frames of a stack are the application's own, as opposed to a library's."""

import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

#: File, line and function.
Frame = tuple[str, int, str]

_IN_TEXT = re.compile(r'^[ |]*File "(.+)", line (\d{1,9}), in (.+)$', re.MULTILINE)
_BETWEEN_EXCEPTIONS = re.compile(r"\n(?:The above exception was the direct|During handling of the above)")
#: The stack of an exception that is no group. It ends at the first line with no indent.
_STACK = re.compile(r"(?:[^\n]*:\n\n)?Traceback \(most recent call last\):\n(?: [^\n]*+\n)++")
_INSTALLED = re.compile(r"/(?:site|dist)-packages/")
_PYTHON = re.compile(r"^<|/lib(?:64)?/(?:python|pypy)3[^/]*/|/Python3\d*/Lib/")
_ERRTRACE = re.compile(r"/errtrace/(?:inbound|integrations|outbound|runtime|startup)/")
#: What carries any request to its handler, and so tells no fault from another.
_PLUMBING = re.compile(
    r"-packages/(?:aiohttp|anyio|asgiref|billiard|celery|django|fastapi|flask|gevent|graphql|gunicorn|litestar"
    r"|opentelemetry|quart|rest_framework|sentry_sdk|starlette|trio|uvicorn|werkzeug|wrapt)/"
)


@lru_cache(maxsize=2048)
def distance(file: str) -> int:
    """0 for the application's source, 1 for an installed package, and 2 for what every request passes."""
    file = file.replace("\\", "/")
    if _ERRTRACE.search(file) or _PLUMBING.search(file):
        return 2
    return 1 if _INSTALLED.search(file) else 2 if _PYTHON.search(file) else 0


def is_own(file: str) -> bool:
    return distance(file) == 0


def own_frames(frames: Sequence[Frame]) -> list[Frame]:
    """The application's frames. An installed application looks like a library, so those come next."""
    nearest = min((distance(frame[0]) for frame in frames), default=0)
    own = [frame for frame in frames if distance(frame[0]) == nearest]
    return own if nearest < 2 else own[-1:]


def _own_frames_of_one(section: str) -> list[Frame]:
    """Those of one exception. Its message may quote another stack, as a subprocess's or a server's."""
    stack = _STACK.match(section)
    return list(_parsed(section) if stack is None else _parsed_once(stack[0]))


def _parsed(text: str) -> list[Frame]:
    return own_frames([(file, int(line), name) for file, line, name in _IN_TEXT.findall(text)])


#: A fault that repeats has the same stack, whatever its message.
_parsed_once = lru_cache(maxsize=128)(_parsed)


def own_frames_in(stacktrace: str) -> list[Frame]:
    """Those of the exception that surfaced, or else of the nearest one behind it that has any."""
    found = []
    for section in reversed(_BETWEEN_EXCEPTIONS.split(stacktrace)):
        frames = _own_frames_of_one(section)
        if frames and is_own(frames[0][0]):
            return frames
        found += [frames] if frames else []
    return min(found, key=lambda frames: distance(frames[0][0]), default=[])


def own_frames_of_causes(stacktrace: str) -> list[Frame]:
    """The application's frames in the exceptions that the surfaced one was raised `from`, nearest first."""
    sections = _BETWEEN_EXCEPTIONS.split(stacktrace)
    frames: list[Frame] = []
    while len(sections) > 1 and sections.pop().startswith(" cause of"):
        frames += [frame for frame in _own_frames_of_one(sections[-1]) if is_own(frame[0])]
    return frames


def place(frames: Sequence[Frame]) -> str | None:
    """The application's innermost frame, as "shop/orders.py:41 in pay". `frames` has the outermost first."""
    for file, line, function in own_frames(frames)[-1:]:
        folder_and_file = "/".join(file.replace("\\", "/").split("/")[-2:])
        return f"{folder_and_file}:{line} in {function}"
    return None


@lru_cache(maxsize=2048)
def module_on_disk(file: str) -> str:
    """The dotted name of a file's module, for when the process that imported it is gone. It reads folders."""
    path = Path(file.replace("\\", "/"))
    parts = [] if path.stem == "__init__" else [path.stem]
    for folder in path.parents:
        try:
            if not (folder / "__init__.py").is_file():
                break
        except (OSError, ValueError):
            break
        parts.insert(0, folder.name)
    return ".".join(parts) or path.parent.name
