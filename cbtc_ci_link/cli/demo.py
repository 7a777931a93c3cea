"""`demo`: two stations on loopback."""

import asyncio
import time
from argparse import ArgumentParser, Namespace
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cbtc_ci_link.cli import bench
from cbtc_ci_link.cli.common import Failure, seconds
from cbtc_ci_link.service.health.event_text import terminal_text
from cbtc_ci_link.service.host import HAS_SERVICE, StartError
from cbtc_ci_link.service.host.loop import run, stop_requests
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.demo import DemoFailed, LogLine, neighbour
from cbtc_ci_link.tools.demo.networks import FAR, NEAR, DemoSite
from cbtc_ci_link.tools.simulator.rules import Refused


class _Terminal:
    """Prints the demo."""

    def __init__(self) -> None:
        self._began = time.monotonic()

    def heading(self, text: str) -> None:
        print(f"\n== {text}", flush=True)

    def log_line(self, line: LogLine) -> None:
        elapsed_s = time.monotonic() - self._began
        print(f"{elapsed_s:6.1f} s  {line['station']:<4} {line['system']:<2}  {terminal_text(line)}", flush=True)

    def remark(self, text: str) -> None:
        print(f"   {text}", flush=True)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--seconds", type=seconds, metavar="N", help=tr("stop after this long; default: at the story's end")
    )
    parser.add_argument("--monitor", action="store_true", help=tr("also serve the live page, and repeat until Ctrl-C"))
    text = tr("in place of the story, open the bench with a live neighbour, until Ctrl-C")
    parser.add_argument("--bench", action="store_true", help=text)
    parser.add_argument("--no-browser", action="store_true", help=tr("only print the page's address"))


def main(arguments: Namespace) -> int:
    if not HAS_SERVICE and (arguments.monitor or not arguments.bench):
        raise Failure(tr("this demo needs the service, which runs only on Linux; here, try demo --bench alone"))
    if arguments.monitor:
        from cbtc_ci_link.cli.monitor import require_extra

        require_extra()
    with TemporaryDirectory(prefix="cbtc-demo-") as directory:
        try:
            run(_run(Path(directory), arguments))
        except (DemoFailed, Refused, StartError) as error:
            raise Failure(tr("the demo failed: {error}", error=error)) from None
    print(
        "\n"
        + (tr("The demo has ended, and its files are removed.") if arguments.bench else tr("All daemons have stopped."))
    )
    return 0


async def _run(directory: Path, arguments: Namespace) -> None:
    with closing(DemoSite(directory)) as site:
        await (_open_bench(site, arguments) if arguments.bench else _tell_story(site, arguments))


async def _tell_story(site: DemoSite, arguments: Namespace) -> None:
    """Play the story until it ends, the time is up or a signal comes, and then stop every process."""
    from cbtc_ci_link.tools.demo.story import Story  # Only Linux can import it.

    print(tr("cbtc-ci-link demo: four daemons on loopback, in the layout of annex A.2. Not certified for safety use."))
    print(tr("Each line with a time is from a daemon's log."))
    story = Story(site, _Terminal())
    playing = asyncio.create_task(story.tell(arguments.monitor, keep_running=arguments.seconds is not None))
    with stop_requests(playing.cancel):
        try:
            await _until_one_ends([playing], arguments.seconds)
        finally:
            await story.close()


async def _open_bench(site: DemoSite, arguments: Namespace) -> None:
    """Play the near station on the bench, and the far one beside it. The bench takes the signals that end both."""
    parser = ArgumentParser()
    bench.add_arguments(parser)
    flags = parser.parse_args([str(site.file_of(NEAR)), "--folder", str(site.directory / "bench")])
    flags.lang = arguments.lang
    flags.no_browser = arguments.no_browser
    is_served = asyncio.Event()

    async def run_neighbour() -> None:
        await is_served.wait()  # The page's address is the first line, as it is of `bench`.
        terminal = _Terminal()
        terminal.remark(
            tr(
                "You play {near}. Its neighbour {far} is live, and clears its signal LS1 now and then.",
                near=NEAR,
                far=FAR,
            )
        )
        if HAS_SERVICE:
            terminal.remark(tr("Each line with a time is from a daemon's log."))
            await neighbour.run_with_daemons(site, terminal, arguments.monitor)
        else:
            await neighbour.run_played(site)

    site.networks.release_own_ports()
    tasks = [asyncio.create_task(bench.play(flags, is_served.set)), asyncio.create_task(run_neighbour())]
    await _until_one_ends(tasks, arguments.seconds)


async def _until_one_ends(tasks: list[asyncio.Task[Any]], timeout_s: float | None) -> None:
    """Wait for the first to end or for the time, then cancel the others, and raise the error of any."""
    try:
        await asyncio.wait(tasks, timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)  # One may be in the middle of starting a process.
    for task in tasks:
        if not task.cancelled():
            task.result()
