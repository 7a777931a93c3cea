"""The arguments of `monitor`."""

from argparse import ArgumentTypeError

from cbtc_ci_link.cli.arguments.common import Command, locate


def _listen(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) <= 65535):
        raise ArgumentTypeError(f"expected HOST:PORT or PORT, such as 127.0.0.1:9626, not {text!r}")
    return host.strip("[]") or "127.0.0.1", int(port)


def add(command: Command) -> None:
    sub = command("monitor", "serve a live page and Prometheus metrics, read-only")
    locate(sub, "default: both")
    sub.add_argument(
        "--listen", type=_listen, default="127.0.0.1:9626", metavar="HOST:PORT", help="default: %(default)s"
    )
    sub.add_argument("--allow-host", action="append", default=[], metavar="NAME", help="another name in Host headers")
