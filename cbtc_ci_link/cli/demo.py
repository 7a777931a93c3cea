"""`demo`: two stations on loopback."""

import asyncio
import signal
from argparse import ArgumentParser, Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from cbtc_ci_link.cli.common import Failure, seconds
from cbtc_ci_link.cli.monitor import require_extra
from cbtc_ci_link.service.health.event_text import terminal_text
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.demo.stations import LogLine
from cbtc_ci_link.tools.demo.story import Story, StoryFailed
from cbtc_ci_link.tools.simulator.rules import Refused


class _Terminal:
    """Prints the story."""

    def heading(self, text: str) -> None:
        print(f"\n== {text}", flush=True)

    def log_line(self, seconds: float, line: LogLine) -> None:
        if line["event"] == "device_changed":
            line = line | {"new": {"aspect": line["new"]["aspect"]}}
        print(f"{seconds:6.1f} s  {line['station']:<4} {line['system']:<2}  {terminal_text(line)}", flush=True)

    def remark(self, text: str) -> None:
        print(f"   {text}", flush=True)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--seconds", type=seconds, metavar="N", help=tr("stop after this long; default: at the story's end")
    )
    parser.add_argument("--monitor", action="store_true", help=tr("also serve the live page, and repeat until Ctrl-C"))


def main(arguments: Namespace) -> int:
    if arguments.monitor:
        require_extra()
    print(tr("cbtc-ci-link demo: four daemons on loopback, in the layout of annex A.2. Not certified for safety use."))
    print(tr("Each line with a time is from a daemon's log."))
    with TemporaryDirectory(prefix="cbtc-demo-") as directory:
        try:
            asyncio.run(_run(Path(directory), arguments.seconds, arguments.monitor))
        except (StoryFailed, Refused) as error:
            raise Failure(tr("the demo failed: {error}", error=error)) from None
    print("\n" + tr("All daemons have stopped."))
    return 0


async def _run(directory: Path, seconds: float | None, monitor: bool) -> None:
    """Play the story until it ends, the time is up or a signal comes, and then stop every process."""
    story = Story(directory, _Terminal())
    playing = asyncio.create_task(_play(story, monitor, keep_running=seconds is not None))
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, playing.cancel)
    try:
        await asyncio.wait([playing], timeout=seconds)
        if playing.done() and not playing.cancelled():
            playing.result()
    finally:
        playing.cancel()
        await asyncio.wait([playing])  # It may be in the middle of starting a process.
        await story.close()


async def _play(story: Story, monitor: bool, keep_running: bool) -> None:
    if monitor:
        await story.start_monitor()
    await story.open()
    await story.play()
    while monitor:
        await story.reset()
        await story.play()
    if keep_running:
        await asyncio.Event().wait()
