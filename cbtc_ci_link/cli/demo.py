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
    def act(self, text: str) -> None:
        print(f"\n== {text}", flush=True)

    def said(self, seconds: float, line: LogLine) -> None:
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
    story = Story(directory, _Terminal())
    telling = asyncio.create_task(_tell(story, monitor, wait=seconds is not None))
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, telling.cancel)
    try:
        await asyncio.wait([telling], timeout=seconds)
        if telling.done() and not telling.cancelled():
            telling.result()
    finally:
        telling.cancel()
        await asyncio.wait([telling])  # It may be in the middle of starting a process.
        await story.close()


async def _tell(story: Story, monitor: bool, wait: bool) -> None:
    if monitor:
        await story.start_monitor()
    await story.open()
    await story.play()
    while monitor:
        await story.reset()
        await story.play()
    if wait:
        await asyncio.Event().wait()
