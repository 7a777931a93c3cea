"""The arguments of `points`."""

from cbtc_ci_link.cli.arguments.common import Command


def add(command: Command) -> None:
    pass
