"""Exceptions as text for the operator: bounded, redacted, and cheap when a crash repeats."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby, islice
from types import TracebackType
from typing import Any

from errtrace.redaction.scanning import without
from errtrace.redaction.text import redact

#: `walk` yields this many exceptions as it meets them, and then only the last few that it reaches.
_HEAD = 48
_TAIL = 16
#: Following a link costs about a microsecond.
_REACH = 20_000
_GROUP_WIDTH = 15
_GROUP_DEPTH = 4
#: How many exceptions the chain and the stack trace show; half from each end of a longer chain.
_SHOWN = 12
_MESSAGE_LIMIT = 2048
_LINK_LIMIT = 512
STACKTRACE_LIMIT = 16_384

_CAUSE = "\nThe above exception was the direct cause of the following exception:\n\n"
_CONTEXT = "\nDuring handling of the above exception, another exception occurred:\n\n"

_MAX_FRAMES = 10_000
#: A longer stack keeps its outermost frames and, above all, its innermost.
_OUTER_FRAMES = 20
_INNER_FRAMES = 60
#: As in Python's own traces.
_REPEATS_SHOWN = 3

#: File, line and function. Not the code object, which would keep a reloaded module's constants alive.
Frame = tuple[str, int, str]


@dataclass(frozen=True, slots=True)
class ExceptionText:
    """Strings alone, so that keeping one keeps no frame or local variable alive."""

    type: str
    message: str
    #: "module.Type: message", from the exception that surfaced down to its root.
    chain: tuple[str, ...]
    stacktrace: str


def walk(error: BaseException) -> Iterator[BaseException]:
    """`error` and what led to it, outermost first, each once. The middle of a long chain is left out."""
    everything = _depth_first(error)
    yield from islice(everything, _HEAD)
    yield from list(everything)[-_TAIL:]


def _depth_first(error: BaseException) -> Iterator[BaseException]:
    seen = set()
    pending = [error]
    for _ in range(_REACH):
        if not pending:
            return
        current = pending.pop()
        if id(current) in seen:
            continue
        seen.add(id(current))
        yield current
        # Last in, first out: the context is the weakest link. `from None` only hides it from print.
        cause, context = current.__cause__, current.__context__
        if context is not None and context is not cause:
            pending.append(context)
        if cause is not None:
            pending.append(cause)
        if isinstance(current, BaseExceptionGroup):
            pending.extend(reversed(current.exceptions[:_HEAD]))
        elif type(current).__name__ == "RetryError" and (attempt := _last_attempt(current)) is not None:
            pending.append(attempt)


def _last_attempt(error: BaseException) -> BaseException | None:
    try:
        found = error.last_attempt.exception(timeout=0)  # type: ignore[attr-defined]
    except Exception:  # Another library's RetryError, or an attempt that never finished.
        return None
    return found if isinstance(found, BaseException) else None


def attributes_of(carrier: object) -> dict[str, Any]:
    """Like `vars`, but makes no dictionary: with one, psycopg2's errors lose `pgcode` in a pickle."""
    if not isinstance(carrier, BaseException):
        return getattr(carrier, "__dict__", {})
    reduced: Any = BaseException.__reduce__(carrier)
    return reduced[2] if len(reduced) > 2 else {}


def type_name(error: BaseException) -> str:
    kind = type(error)
    module = kind.__module__
    return kind.__qualname__ if module in ("builtins", None) else f"{module}.{kind.__qualname__}"


def describe(error: BaseException, secrets: tuple[str, ...] = ()) -> ExceptionText:
    """`secrets` are values known to be secret, such as the token in the request's path."""
    writer = _Writer(secrets)
    links = _ends(list(walk(error)))
    stacktrace = writer.chain(error, 0)
    if len(stacktrace) > STACKTRACE_LIMIT:
        # The root cause is at the top and what surfaced is at the bottom.
        half = STACKTRACE_LIMIT // 2 - 8
        stacktrace = (
            stacktrace[:half].rpartition("\n")[0] + "\n  ...\n" + stacktrace[-half:].partition("\n")[2]
        )
    return ExceptionText(
        type_name(error),
        writer.message(error),
        tuple(_line(link, writer.message(link, _LINK_LIMIT)) for link in links),
        stacktrace,
    )


def _ends(errors: list[BaseException]) -> list[BaseException]:
    return errors if len(errors) <= _SHOWN else errors[: _SHOWN // 2] + errors[-_SHOWN // 2 :]


def _line(error: BaseException, message: str) -> str:
    return f"{type_name(error)}: {message}" if message else type_name(error)


def _text(value: object) -> str:
    try:
        return str(value)
    except Exception:
        return "<exception str() failed>"


class _Writer:
    """Writes one stack trace as the traceback module would, without source lines."""

    def __init__(self, secrets: tuple[str, ...]) -> None:
        self._secrets = secrets
        self._messages: dict[int, str] = {}
        self._written: set[int] = set()
        self._room = 2 * _SHOWN

    def message(self, error: BaseException, limit: int = _MESSAGE_LIMIT) -> str:
        message = self._messages.get(id(error))
        if message is None:
            message = self._messages[id(error)] = redact(without(_text(error), self._secrets), _MESSAGE_LIMIT)
        return message if len(message) <= limit else redact(message, limit)

    def chain(self, error: BaseException, depth: int) -> str:
        links = self._links(error)
        shown = _ends(links)
        parts: list[str] = []
        for link in reversed(shown):
            if parts:
                if len(shown) < len(links) and link is shown[_SHOWN // 2 - 1]:
                    parts.append(f"\n[{len(links) - len(shown)} more exceptions]\n")
                parts.append(_CONTEXT if link.__cause__ is None else _CAUSE)
            parts.append(self._one(link, depth))
        return "".join(parts)

    def _links(self, error: BaseException) -> list[BaseException]:
        links = [error]
        self._written.add(id(error))
        while len(self._written) < _REACH:
            # Python leaves out a suppressed context; `ExceptionText.chain` still names it.
            earlier = error.__cause__
            if earlier is None and not error.__suppress_context__:
                earlier = error.__context__
            if earlier is None or id(earlier) in self._written:
                break
            self._written.add(id(earlier))
            links.append(error := earlier)
        return links

    def _one(self, error: BaseException, depth: int) -> str:
        self._room -= 1
        text = _line(error, self.message(error)) + "\n"
        notes = attributes_of(error).get("__notes__")
        if isinstance(notes, list):
            text += "".join(
                redact(without(_text(note), self._secrets), _LINK_LIMIT) + "\n" for note in notes[:8]
            )
        if error.__traceback__ is not None:
            text = f"Traceback (most recent call last):\n{format_frames(error.__traceback__)}{text}"
        return self._group(error, text, depth) if isinstance(error, BaseExceptionGroup) else text

    def _group(self, group: BaseExceptionGroup[BaseException], own: str, depth: int) -> str:
        if group.__traceback__ is not None:
            own = f"Exception Group {own}"
        text = _indent(own, "| ")
        if depth == 0 and group.__traceback__ is not None:
            text = f"+{text[1:]}"
        for number, member in enumerate(group.exceptions, 1):
            corner = "+-" if number == 1 else "  "
            if number > _GROUP_WIDTH or self._room <= 0 or depth >= _GROUP_DEPTH:
                left = len(group.exceptions) - number + 1
                text += f"{corner}+{' ... ':-^37}\n  | and {left} more exception{'s' * (left > 1)}\n"
                break
            text += f"{corner}+{f' {number} ':-^{34 + len(str(number))}}\n"
            text += _indent(self.chain(member, depth + 1), "  | ", unless=("| ", "+-", "  | ", "  +-"))
        if not text.endswith(f"+{'-' * 36}\n"):
            text += f"  +{'-' * 36}\n"
        return _indent(text, "  ") if depth == 0 else text


def _indent(text: str, margin: str, unless: tuple[str, ...] = ()) -> str:
    """Lines that begin with one of `unless` belong to an inner group, which has drawn its own margin."""
    return "".join(
        ("  " if line.lstrip(" ").startswith(unless) else margin) + line
        for line in text.splitlines(keepends=True)
    )


def format_frames(traceback: TracebackType | None) -> str:
    """The frames of a stack trace. No source file is read: that is disk work on the request path."""
    frames: list[Frame] = []
    for _ in range(_MAX_FRAMES):
        if traceback is None:
            break
        code = traceback.tb_frame.f_code
        frames.append((code.co_filename, traceback.tb_lineno, code.co_name))
        traceback = traceback.tb_next
    # Runaway recursion is rare, and its keys would make the cache large.
    is_short = len(frames) <= 2 * (_OUTER_FRAMES + _INNER_FRAMES)
    return _cached_frames_text(tuple(frames)) if is_short else frames_text(tuple(frames))


def frames_text(frames: tuple[Frame, ...]) -> str:
    lines = []
    for (file, line, function), run in groupby(frames):
        count = sum(1 for _ in run)
        lines += [f'  File "{file}", line {line}, in {function}\n'] * min(count, _REPEATS_SHOWN)
        if (more := count - _REPEATS_SHOWN) > 0:
            lines.append(f"  [Previous line repeated {more} more time{'s' * (more > 1)}]\n")
    if (left_out := len(lines) - _OUTER_FRAMES - _INNER_FRAMES) > 0:
        lines[_OUTER_FRAMES:-_INNER_FRAMES] = [f"  [{left_out} more frames]\n"]
    return "".join(lines)


_cached_frames_text = lru_cache(maxsize=256)(frames_text)
