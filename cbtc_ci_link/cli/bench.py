"""`bench`: play our station by hand, from a page or a script."""

import os
import secrets
import socket
import sys
import threading
import webbrowser
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from importlib.util import find_spec
from ipaddress import ip_address
from pathlib import Path

from cbtc_ci_link.cli.common import Failure, WrongCall, add_neighbour_flag, add_station_file
from cbtc_ci_link.cli.listening import cannot_listen, listen_address, page_language, page_url
from cbtc_ci_link.cli.stations import open_station, systems_towards
from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.service.config.station import StationFile
from cbtc_ci_link.service.host import StartError
from cbtc_ci_link.service.host.loop import run
from cbtc_ci_link.text.formats import os_reason, printable
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.bench.sitting import Sitting
from cbtc_ci_link.tools.bench.watchdog import QUIET_S
from cbtc_ci_link.tools.conform.driver import Driver

_OWN_HOST_OF_ANY = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def add_arguments(parser: ArgumentParser) -> None:
    add_station_file(parser)
    text = tr("required: you confirm that the neighbour controls no trains, since the bench sends permissive values")
    parser.add_argument("--out-of-service", action="store_true", help=text)
    add_neighbour_flag(parser)
    text = tr("where the page is served; default: a free port of 127.0.0.1")
    parser.add_argument("--listen", type=listen_address, default="127.0.0.1:0", metavar="HOST:PORT", help=text)
    parser.add_argument("--no-browser", action="store_true", help=tr("only print the page's address"))
    text = tr("where captures, logs, sets and records go; default: bench-NAME in this folder, for the file NAME.yaml")
    parser.add_argument("--folder", type=Path, metavar="DIR", help=text)


def main(arguments: Namespace) -> int:
    if not arguments.out_of_service:
        raise WrongCall(
            tr(
                "the bench takes the place of our station, and sends permissive values: "
                "make sure that the neighbour is out of service, then give --out-of-service"
            )
        )
    folder = run(play(arguments))
    _tell(tr("The bench has sent the safe side, and ended. Its capture and log are in {folder}", folder=folder))
    return 0


async def play(arguments: Namespace, on_served: Callable[[], object] = lambda: None) -> Path:
    """Play and serve until the user stops it, and return the folder of the records. The demo uses this too."""
    if not find_spec("aiohttp"):
        raise Failure(tr("the bench needs the extra `monitor`: in the source folder, run pip install '.[monitor]'"))
    from cbtc_ci_link.tools.bench.server import application, serve

    _, file = open_station(arguments.file)
    systems = systems_towards(file, arguments.neighbour)
    host, _ = arguments.listen
    with _listening_socket(*arguments.listen) as listener, closing(_driver(file, systems)) as driver:
        sitting = _begin_sitting(arguments, systems)  # Last, so that a bench that cannot start leaves no folder.
        token = secrets.token_urlsafe(24)
        address, port = listener.getsockname()[:2]
        url = f"{page_url(_OWN_HOST_OF_ANY.get(host, host), port)}?token={token}"

        def ready() -> None:
            print(url, flush=True)
            _introduce(sitting, is_exposed=not ip_address(address).is_loopback)
            if not arguments.no_browser:
                _open_browser(url)
            on_served()

        await serve(application(sitting, token, [host], page_language(arguments)), listener, sitting, driver, ready)
    return sitting.records.folder


def _listening_socket(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise cannot_listen(host, port, error) from None


def _driver(file: StationFile, systems: Sequence[SystemSettings]) -> Driver:
    """A laptop may have a cable out, or only one network's addresses. The page shows that."""
    cards = {system: file.station.cards_of(system) for system in file.systems}
    try:
        return Driver(systems, cards, file.station.dscp, needs_every_channel=False)
    except StartError as error:
        raise Failure(error) from None


def _begin_sitting(arguments: Namespace, systems: Sequence[SystemSettings]) -> Sitting:
    folder = (arguments.folder or Path(f"bench-{arguments.file.stem}")).absolute()
    try:
        return Sitting(systems, arguments.file, folder)
    except OSError as error:
        text = tr("cannot write in {folder}: {why}; choose another with --folder", folder=folder, why=os_reason(error))
        raise WrongCall(text) from None


def _introduce(sitting: Sitting, is_exposed: bool) -> None:
    names = {"station": sitting.station.player.station.name, "neighbour": sitting.link.name}
    _tell(
        tr("Playing {station} towards {neighbour}, on the safe side. Open the address above. Ctrl-C ends it.", **names)
    )
    _tell(tr("With no page or script for {seconds:.0f} s, the values go back to the safe side.", seconds=QUIET_S))
    if is_exposed:
        text = tr("other computers can reach the page, with no encryption: whoever sees the token can set any value")
        _tell(tr("warning: {text}", text=text))


def _tell(text: str) -> None:
    """Standard output has only the address, for scripts to read."""
    with suppress(OSError):  # The terminal may be gone.
        print(printable(text), file=sys.stderr, flush=True)


def _open_browser(url: str) -> None:
    """Not without a desktop, where a browser for the terminal would take it over."""
    if sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
