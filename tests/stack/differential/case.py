"""What a file in cases/ is written with."""

import json
import os
import pkgutil
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

#: The request or probe to which observations belong.
current = ContextVar("differential.current", default=None)


@dataclass(frozen=True)
class Ask:
    path: str
    #: The status without errtrace, which shows that the case does what it means to. None where it varies.
    status: int | None = 200
    body: bytes | None = None
    headers: dict = field(default_factory=dict)
    #: An unhandled exception, to which `protect` may give its own answer.
    crash: bool = False
    #: The status that `protect` gives to an errtrace failure, which then travels as an HTTP error does.
    declared: int | None = None
    #: Takes the place of the HTTP client: `talk(port, path, headers)` returns what it saw.
    talk: Callable | None = None
    #: The beginnings of the names of the servers that can do this.
    servers: tuple = ("",)


@dataclass(frozen=True)
class Case:
    make: Callable
    needs: tuple
    protocol: str | None = None
    asks: tuple = ()


SITES, PROBES = {}, {}


def _register(table, **details):
    def register(function):
        table[f"{function.__module__.rpartition('.')[2]}.{function.__name__}"] = Case(function, **details)
        return function

    return register


def site(protocol, *asks, needs=()):
    """`protocol` is "wsgi", "asgi" or "aiohttp". The function returns the application."""
    return _register(SITES, protocol=protocol, asks=asks, needs=tuple(needs))


def probe(function=None, *, needs=()):
    register = _register(PROBES, needs=tuple(needs))
    return register(function) if function else register


def discover():
    for module in pkgutil.iter_modules([str(Path(__file__).with_name("cases"))]):
        import_module(f"{__package__}.cases.{module.name}")


def address(name):
    """The URL of a server that the case needs."""
    return os.environ[f"DIFFERENTIAL_{name.upper()}"]


def saw(label, value=None, *, may_grow=False):
    """Note an observation. `may_grow` lets errtrace add keys to a dictionary, as it does to a span's."""
    line = json.dumps([current.get(), label, value, may_grow], default=_plain) + "\n"
    descriptor = os.open(os.environ["DIFFERENTIAL_SEEN"], os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    os.write(descriptor, line.encode())
    os.close(descriptor)


def _plain(value):
    if isinstance(value, type):
        return f"{value.__module__}.{value.__qualname__}"
    return repr(value)


def attempt(function, *args):
    """What a call returns, or the type of what it raises."""
    try:
        return function(*args)
    except Exception as error:
        return type(error)


class Crash(Exception):
    pass


def play(scene):
    """What most handlers do: succeed, crash, or raise one of errtrace's failures."""
    if scene == "crash":
        raise Crash("half done")
    if scene == "conflict":
        import errtrace

        raise errtrace.Conflict("taken")
    return "fine"


#: The requests for a route `/do/SCENE` that calls `play`.
SCENES = (Ask("/do/ok"), Ask("/do/crash", 500, crash=True), Ask("/do/conflict", 500, declared=409))


class Watch:
    """A context manager that notes how its block ends."""

    def __init__(self, name):
        self.name = name

    def __enter__(self):
        saw(f"{self.name} entered")

    def __exit__(self, kind, error, traceback):
        saw(f"{self.name} left", kind)
