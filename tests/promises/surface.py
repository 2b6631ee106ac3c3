"""Prints, as JSON, every public name of whichever errtrace is on the path."""

import contextlib
import dataclasses
import enum
import inspect
import io
import json
import re

import click

import errtrace
import errtrace.logs
import errtrace.testing
from errtrace.cli import main
from errtrace.model import attributes
from errtrace.settings import schema


def api():
    for module in (errtrace, errtrace.logs, errtrace.testing):
        for name in module.__all__:
            thing = getattr(module, name)
            yield name
            if isinstance(thing, enum.EnumType):
                yield from (f"{name}.{member.name} = {member.value}" for member in thing)
                continue
            if isinstance(thing, type):
                yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:])
                yield from (f"{name}.{member}" for member in vars(thing) if not member.startswith("_"))
                fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
                yield from (f"{name}.{field.name}" for field in fields)
            with contextlib.suppress(ValueError):  # a built-in's constructor
                for place, each in enumerate(inspect.signature(thing).parameters.values()):
                    positional = each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
                    yield f"{name}({each.name})" + (f" at {place}" if positional else "")
                    if each.default is not each.empty:
                        yield f"{name}({each.name}) is optional"


def commands(command=main, path="errtrace"):
    yield from (f"{path} {spelling}" for each in command.params for spelling in each.opts)
    for name in command.list_commands(None) if isinstance(command, click.Group) else ():
        yield f"{path} {name}"
        yield from commands(command.get_command(None, name), f"{path} {name}")


def alerts():
    with contextlib.redirect_stdout(io.StringIO()) as rules:
        main(["alerts"], standalone_mode=False)
    return re.findall(r"alert: \"?(\w+)", rules.getvalue())


tables = {"": schema.SETTINGS, "routes.": schema.ROUTE, "dependencies.": schema.DEPENDENCY}
surface = {
    "api": list(api()),
    "commands": list(commands()),
    "settings": [prefix + name for prefix, table in tables.items() for name in table],
    "names": [value for name, value in vars(attributes).items() if name.isupper() and isinstance(value, str)],
    "alerts": alerts(),
}
print(json.dumps(surface))
