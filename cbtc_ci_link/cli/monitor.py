"""`monitor`: the live page, the history and the metrics."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

from cbtc_ci_link.cli.common import Failure, WrongCall, add_daemon_flags
from cbtc_ci_link.cli.listening import cannot_listen, listen_address, page_language, page_url
from cbtc_ci_link.cli.status import find_run_dir
from cbtc_ci_link.service.history.reader import HistoryError, HistoryReader
from cbtc_ci_link.service.history.store import default_directory
from cbtc_ci_link.service.history.writer import Limits
from cbtc_ci_link.service.host import HAS_SERVICE
from cbtc_ci_link.service.host.loop import run
from cbtc_ci_link.text.formats import printable, quoted
from cbtc_ci_link.text.language import cause_of, tr

_MIN_HISTORY_MB = 16


def require_extra() -> None:
    """Fail with advice unless the monitor's libraries are installed."""
    if not (find_spec("aiohttp") and find_spec("prometheus_client")):
        raise Failure(tr("the monitor needs the extra `monitor`: in the source folder, run pip install '.[monitor]'"))


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not (text.isascii() and text.isdigit() and len(text) < 10 and int(text) >= least):
            raise ArgumentTypeError(
                tr("expected a whole number from {least}, not {text}", least=least, text=quoted(text))
            )
        return int(text)

    return whole_number


def add_arguments(parser: ArgumentParser) -> None:
    add_daemon_flags(parser, tr("default: the systems that run on this host"))
    text = tr("where the page is served; default: %(default)s")
    parser.add_argument("--listen", type=listen_address, default="127.0.0.1:9626", metavar="HOST:PORT", help=text)
    text = tr("another name by which browsers may call this host")
    parser.add_argument("--allow-host", action="append", default=[], metavar="NAME", help=text)
    text = tr("where the history is kept; default: systemd's STATE_DIRECTORY, else in ~/.local/state")
    parser.add_argument("--history-dir", type=Path, metavar="DIR", help=text)
    limits = Limits()
    text = tr("for how many days it is kept; default: %(default)s")
    parser.add_argument("--history-days", type=_at_least(1), default=limits.days, metavar="DAYS", help=text)
    text = tr("the most that it may take on the disk, in MiB; default: %(default)s")
    size_mb = limits.size_bytes >> 20
    parser.add_argument("--history-mb", type=_at_least(_MIN_HISTORY_MB), default=size_mb, metavar="MIB", help=text)
    text = tr("only show the history in --history-dir: watch no daemon, and change nothing there")
    parser.add_argument("--replay-only", action="store_true", help=text)


def _to_replay(directory: Path | None) -> Path:
    if directory is None:
        raise WrongCall(tr("no daemon is watched, so give the history to show with --history-dir"))
    try:
        if directory.is_file() or not HistoryReader(directory).volumes:
            raise WrongCall(tr("{path} is not a folder with a history", path=directory))
    except HistoryError as error:
        raise Failure(cause_of(error)) from None
    return directory


def main(arguments: Namespace) -> int:
    require_extra()
    from cbtc_ci_link.service.monitor.keeper import HistoryKeeper
    from cbtc_ci_link.service.monitor.polling import StatusPoller
    from cbtc_ci_link.service.monitor.server import application, serve

    host, port = arguments.listen
    replay_only = arguments.replay_only or not HAS_SERVICE
    if replay_only:
        run_dir = Path()
        directory = _to_replay(arguments.history_dir)
    else:
        run_dir = find_run_dir(arguments.run_dir)
        directory = arguments.history_dir or default_directory(run_dir, arguments.system)
    limits = Limits(arguments.history_days, arguments.history_mb << 20)
    keeper = HistoryKeeper(
        StatusPoller(run_dir, arguments.system, asks=not replay_only), directory, limits, replay_only
    )
    app = application(keeper, [host, *arguments.allow_host], page_language(arguments))

    def ready(port: int) -> None:
        url = page_url(host, port)
        if keeper.is_replay_only:
            text = tr("Showing the history in {path} at {url}", path=directory, url=url)
        else:
            text = tr("Watching {run_dir} at {url}", run_dir=run_dir, url=url)
        print(printable(text), flush=True)

    try:
        run(serve(app, keeper, host, port, ready))
    except OSError as error:
        raise cannot_listen(host, port, error) from None
    return 0
