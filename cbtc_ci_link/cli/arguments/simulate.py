"""The arguments of `simulate`."""

from pathlib import Path

from cbtc_ci_link.cli.arguments.common import Command, seconds
from cbtc_ci_link.text.language import tr


def add(command: Command) -> None:
    sub = command("simulate", tr("run a scenario through the link core in simulated time"))
    sub.add_argument("scenario", metavar="SCENARIO", help=tr("a YAML file, or the name of a shipped scenario"))
    sub.add_argument("--junit", type=Path, metavar="FILE", help=tr("write a JUnit report"))
    sub.add_argument("--capture", type=Path, metavar="FILE", help=tr("write the traffic as pcapng"))
    text = tr("switch off a rule of the model")
    sub.add_argument("--without", action="append", default=[], metavar="RULE", help=text)
    text = tr("in place of the scenario's steps, try random ones on its layout for so long, and print any breach")
    sub.add_argument("--explore", type=seconds, metavar="SECONDS", help=text)
    sub.add_argument("--seed", type=int, metavar="N", help=tr("which random steps --explore tries; default: 0"))
