"""The `errtrace` command. Each subcommand is the `command` of one module, loaded when it is used."""

from importlib import import_module

import click

_COMMANDS = ("run", "show", "list", "groups", "ui", "demo", "doctor", "audit", "dashboards", "alerts")


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f"errtrace.cli.{cmd_name}").command
        return command


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="errtrace")
def main() -> None:
    """Say what kind of failure it was, whose it is, and whether to retry."""
