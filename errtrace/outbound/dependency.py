"""`dependency()`: the record of a call made with anything else."""

import sys
from dataclasses import replace
from types import FrameType, TracebackType
from typing import Self

from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import Cause, FailureClass, Phase
from errtrace.outbound.call import Block, Call, blocks
from errtrace.outbound.http import read_response
from errtrace.outbound.target import Limits, Target
from errtrace.rules.declared import read_declared
from errtrace.rules.drivers import read_driver_error
from errtrace.rules.marks import call_behind, mark, reply_in
from errtrace.rules.refusals import is_refusal
from errtrace.rules.status import class_finding
from errtrace.runtime import state
from errtrace.runtime.decorators import F, inside_block
from errtrace.runtime.guard import guarded

# Raised by the code in the block, not by what it calls.
_BUGS = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    ImportError,
    LookupError,
    NameError,
    TypeError,
    ValueError,
)


class dependency:
    """Mark a block, or a function, as one call to the dependency `name`.

    `timeout` states the limit, in seconds, that the call's own client enforces; errtrace enforces
    none. `repeatable` says that making the call twice is harmless. Calls inside the block that errtrace
    sees by itself are recorded under this name, in its place.
    """

    def __init__(self, name: str, *, timeout: float | None = None, repeatable: bool | None = None) -> None:
        self._name = name
        self._timeout = timeout
        self._repeatable = repeatable
        #: Several are open at once when this is shared between tasks, or nested.
        self._open: dict[Block, Call] = {}

    def __enter__(self) -> Self:
        self._enter(_place(sys._getframe(1)))
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._leave(error)

    async def __aenter__(self) -> Self:
        self._enter(_place(sys._getframe(1)))
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._leave(error)

    def __call__(self, function: F) -> F:
        place = getattr(function, "__qualname__", "")
        declared = self._name, self._timeout, self._repeatable
        return inside_block("dependency", function, lambda *given: _Invocation(declared, place, given))

    @guarded
    def _enter(self, place: str, arguments: tuple[object, ...] = ()) -> None:
        if not state.on:
            return
        call = Call(_Site(place, arguments), Limits.of({Phase.READ: self._timeout}), self._name)
        call.declared_repeatable = self._repeatable
        block = Block(self._name, self._repeatable, self._timeout, call)
        self._open[block] = call
        blocks.set((*(each for each in blocks.get() if not each.left), block))

    @guarded
    def _leave(self, error: BaseException | None) -> None:
        # A generator's block may be left in another context than it was entered in.
        block = next((each for each in reversed(blocks.get()) if each in self._open), None)
        block = block or next(iter(self._open.copy()), None)
        if block is None:
            return
        block.left, call = True, self._open.pop(block)
        blocks.set(tuple(each for each in blocks.get() if not each.left))
        try:
            _end(call, error, covered=block.covered)
        finally:
            call.drop()


class _Invocation(dependency):
    """One call of a decorated function."""

    def __init__(
        self, declared: tuple[str, float | None, bool | None], place: str, arguments: tuple[object, ...]
    ) -> None:
        super().__init__(declared[0], timeout=declared[1], repeatable=declared[2])
        self._details = place, arguments

    def __enter__(self) -> Self:
        self._enter(*self._details)
        return self


def _place(frame: FrameType) -> str:
    """The same line of code reached again is the same call, which is how attempts are counted."""
    return f"{frame.f_code.co_qualname}:{frame.f_lineno}"


class _Site(Target):
    """A block or a decorated function, known by its place in the code and its arguments."""

    def __init__(self, place: str, arguments: tuple[object, ...]) -> None:
        # This runs nobody's __hash__ or __repr__.
        plain = [each if type(each) in (str, int, float) else id(each) for each in arguments]
        self._place, self._fingerprint = place, hash((place, *plain))

    def operation(self) -> str:
        return self._place

    def fingerprint(self) -> int:
        return self._fingerprint


def _end(call: Call, error: BaseException | None, *, covered: bool) -> None:
    finding = None
    if error is not None and not isinstance(error, GeneratorExit):
        inner = filter(None, map(call_behind, call.chain(error)))
        if failed := next((each for each in inner if each.ended > call.started), None):
            if call_behind(error) is None and read_driver_error(error):
                mark(error, failed)  # an ORM's wrapper of the driver's error
            return
        finding = _read(call, error)
    if finding is not None and (finding.failure_class is not FailureClass.INTERNAL or not covered):
        call.conclude(finding, error)
    elif not covered:
        call.succeed()


def _read(call: Call, error: BaseException) -> Finding | None:
    """What an exception says about the dependency; None when it answered and the application objected."""
    if reply := reply_in(error):
        return read_response(call, *reply, None)
    if finding := call.read_error(error):
        return finding
    if declared := read_declared(error):
        blames = declared.finding.failure_class is FailureClass.DEPENDENCY
        return replace(declared.finding, cause=Cause.STATUS) if blames else None
    if is_refusal(error):
        return None
    if isinstance(error, _BUGS) and type(error).__module__ == "builtins":
        return class_finding(FailureClass.INTERNAL)
    return replace(class_finding(FailureClass.DEPENDENCY), cause=Cause.PROTOCOL)
