"""The arguments of `simulate`."""

from pathlib import Path

from cbtc_ci_link.cli.arguments.common import Command


def add(command: Command) -> None:
    sub = command("simulate", "run a scenario through the link core in simulated time")
    sub.add_argument("scenario", metavar="SCENARIO", help="a YAML file, or the name of a shipped scenario")
    sub.add_argument("--junit", type=Path, metavar="FILE", help="write a JUnit report")
    sub.add_argument("--capture", type=Path, metavar="FILE", help="write the traffic as pcapng")
    sub.add_argument("--without", action="append", default=[], metavar="RULE", help="switch off a rule of the model")
