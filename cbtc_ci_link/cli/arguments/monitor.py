"""The arguments of `monitor`."""

from argparse import ArgumentTypeError
from pathlib import Path

from cbtc_ci_link.cli.arguments.common import Command, locate
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import tr


def _listen(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) <= 65535):
        raise ArgumentTypeError(tr("expected HOST:PORT or PORT, such as 127.0.0.1:9626, not {text}", text=quoted(text)))
    return host.strip("[]") or "127.0.0.1", int(port)


def add(command: Command) -> None:
    sub = command("monitor", tr("serve a live page, an alarm history and Prometheus metrics, read-only"))
    locate(sub, tr("default: the systems that run on this host"))
    text = tr("where the page is served; default: %(default)s")
    sub.add_argument("--listen", type=_listen, default="127.0.0.1:9626", metavar="HOST:PORT", help=text)
    text = tr("another name by which browsers may call this host")
    sub.add_argument("--allow-host", action="append", default=[], metavar="NAME", help=text)
    text = tr("where the alarm history is kept; default: systemd's STATE_DIRECTORY, else in ~/.local/state")
    sub.add_argument("--history-dir", type=Path, metavar="DIR", help=text)
