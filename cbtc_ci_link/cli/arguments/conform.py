"""The arguments of `conform`."""

from cbtc_ci_link.cli.arguments.common import Command


def add(command: Command) -> None:
    pass
