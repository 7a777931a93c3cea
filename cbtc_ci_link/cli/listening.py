"""What the commands that serve a page share: `--listen`, the page's address and its language."""

import os
from argparse import ArgumentTypeError, Namespace

from cbtc_ci_link.cli.common import Failure
from cbtc_ci_link.text.formats import os_reason, quoted
from cbtc_ci_link.text.language import ENGLISH, current_language, tr


def listen_address(text: str) -> tuple[str, int]:
    """The type of `--listen`."""
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) <= 65535):
        raise ArgumentTypeError(tr("expected HOST:PORT or PORT, such as 127.0.0.1:9626, not {text}", text=quoted(text)))
    return host.strip("[]") or "127.0.0.1", int(port)


def page_url(host: str, port: int) -> str:
    url_host = f"[{host}]" if ":" in host else host
    return f"http://{url_host}:{port}/"


def page_language(arguments: Namespace) -> str | None:
    """The language that overrules the browser's. English does only if it is asked for: a host with no locale has it."""
    language: str | None = arguments.lang if current_language() is ENGLISH else current_language().code
    return language


def cannot_listen(host: str, port: int, error: OSError) -> Failure:
    number = error.errno or 0  # asyncio wraps the reason in a sentence of its own.
    why = os_reason(OSError(number, os.strerror(number)) if number > 0 else error)
    text = tr("cannot listen on {address}: {why}; choose another with --listen", address=f"{host}:{port}", why=why)
    return Failure(text)
