"""The demo's story. Each act does something, and then waits for the daemons' logs to show what came of it."""

import asyncio
import re
import time
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any, Protocol

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.terms import term
from cbtc_ci_link.tools.demo.stations import ChildProcesses, DemoStation, LogLine, RelayedNetworks
from cbtc_ci_link.tools.simulator.loading import SHIPPED, load_scenario

_ACT_TIMEOUT_S = 20.0
_PAUSE_S = 0.5
_PAUSE_WITH_MONITOR_S = 4.0


class StoryFailed(Exception):
    """The daemons did not do what the story says."""


class StoryOutput(Protocol):
    """Where the story is shown."""

    def heading(self, text: str) -> None: ...

    def log_line(self, seconds: float, line: LogLine) -> None: ...

    def remark(self, text: str) -> None: ...


class Story:
    """Two stations, and the acts that they go through. Call `open`, then `play`, and in any case `close`."""

    def __init__(self, directory: Path, output: StoryOutput) -> None:
        scenario = load_scenario(SHIPPED / "link-lost.yaml")
        self._output = output
        self._networks = RelayedNetworks()
        self._children = ChildProcesses()
        self._near = DemoStation("CBI", scenario, directory, self._networks)
        self._far = DemoStation("CBTC", scenario, directory, self._networks)
        self._log: list[LogLine] = []
        """Of all daemons, since the act began."""
        self._tasks: set[asyncio.Task[None]] = set()
        self._began = time.monotonic()
        self._pause_s = _PAUSE_S

    async def start_monitor(self) -> None:
        """Serve the near station's live page, and slow the story down for those who watch it."""
        run_dir = self._near.run_dir
        directories = "--run-dir", run_dir, "--history-dir", run_dir.with_name("history")
        monitor = await self._children.start("monitor", *directories, "--listen", "127.0.0.1:0")
        assert monitor.stdout is not None
        first_line = await monitor.stdout.readline()
        url = re.search(r"http://[!-~]+", first_line.decode())
        if not url:
            raise StoryFailed(tr("the monitor did not start"))
        self._output.remark(
            tr("Open {url} to watch station {station}. Ctrl-C ends the demo.", url=url[0], station=self._near.name)
        )
        self._pause_s = _PAUSE_WITH_MONITOR_S

    async def open(self) -> None:
        """Start both stations, and wait for their links."""
        self._begin_act(tr("Two stations start, each with a main and a standby system"))
        self._networks.release_own_ports()
        for station in (self._near, self._far):
            self._spawn(station.run_interlocking())
            for system in ("I", "II"):
                self._spawn(station.run_daemon(system, self._children, self._on_log_line))
        await self._wait_for(tr("four links up"), lambda: self._count(event="link_up") >= 4)

    async def play(self) -> None:
        """Play each act once."""
        await self._set_routes()
        await self._switch_over()
        await self._cut_networks()

    async def reset(self) -> None:
        """Cancel the routes, so that `play` can be called again."""
        self._begin_act(tr("The routes are cancelled"))
        for station in (self._near, self._far):
            station.model.power_on()
            station.model.plant.power_on_lock = False
        await self._wait_for(tr("LS1 red"), lambda: self._has_received("red"))

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self._children.stop()
        self._networks.close()

    async def _set_routes(self) -> None:
        near, far = self._near, self._far
        self._begin_act(
            tr("{far} sets a route, its signal LS1 clears, and {near} sees it", far=far.name, near=near.name)
        )
        far.model.set_route("LS1-LS4")
        near.model.set_route("X1-LS1")
        await self._wait_for(tr("LS1 yellow"), lambda: self._has_received("yellow"))

    async def _switch_over(self) -> None:
        near, far = self._near, self._far
        killed = far.main
        self._begin_act(
            tr("Switch-over: {far}'s main is killed, its standby is made main, and the other restarts", far=far.name)
        )
        far.daemons[killed].kill()
        far.main, far.standby = far.standby, far.main
        await self._wait_for(tr("the new main"), lambda: self._count(event="far_main_changed", station=near.name) >= 2)
        self._spawn(far.run_daemon(killed, self._children, self._on_log_line))
        await self._wait_for(tr("the restarted system"), lambda: self._count(event="link_up", system=killed) >= 1)
        self._expect_no_effect()

    async def _cut_networks(self) -> None:
        near = self._near
        self._begin_act(tr("Network A is lost"))
        self._networks.cut = {"A"}
        await self._wait_for(tr("network A down"), lambda: self._count(event="channel_down") >= 8)
        self._expect_no_effect()

        self._begin_act(tr("Network B is lost too: after TTimeOut each end takes the safe side"))
        self._networks.cut = {"A", "B"}
        await self._wait_for(
            tr("the safe side"), lambda: self._count(event="link_safe") >= 4 and self._has_received("failed")
        )
        self._output.remark(
            tr(
                "{near}'s interlocking has put its own signal X1 to {aspect}.",
                near=near.name,
                aspect=term("value", near.model.plant.aspect("X1")),
            )
        )

        self._begin_act(tr("Both networks return"))
        self._networks.cut = set()
        await self._wait_for(tr("recovery"), lambda: self._count(event="link_up") >= 4 and self._has_received("yellow"))

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(asyncio.create_task(work))

    def _begin_act(self, text: str) -> None:
        self._log.clear()
        self._output.heading(text)

    def _on_log_line(self, line: LogLine) -> None:
        self._log.append(line)
        station = self._near if line["station"] == self._near.name else self._far
        if _is_worth_showing(line, line["system"] == station.main):
            self._output.log_line(time.monotonic() - self._began, line)

    def _count(self, **fields: object) -> int:
        """Count this act's log lines that have these fields."""
        return sum(fields.items() <= line.items() for line in self._log)

    def _has_received(self, aspect: str) -> bool:
        """Whether a daemon has logged in this act that it received this aspect of LS1."""
        lines = (line for line in self._log if line.get("direction") == "received" and line["device"] == "LS1")
        return any(line["new"].get("aspect") == aspect for line in lines)

    def _expect_no_effect(self) -> None:
        if self._count(event="link_safe") or self._count(event="device_changed", station=self._near.name):
            raise StoryFailed(tr("the link was disturbed, and should not have been"))
        self._output.remark(tr("No effect: no link went safe, and no value changed at {near}.", near=self._near.name))

    async def _wait_for(self, what: str, has_happened: Callable[[], bool]) -> None:
        """Wait until the logs show something, and then a little for the reader. Raises `StoryFailed`."""
        deadline = time.monotonic() + _ACT_TIMEOUT_S
        while not has_happened():
            for task in [task for task in self._tasks if task.done()]:
                self._tasks.remove(task)
                task.result()  # Its error is the story's.
            if time.monotonic() > deadline:
                raise StoryFailed(
                    tr(
                        "the daemons' logs did not show {what} within {seconds:.0f} s",
                        what=what,
                        seconds=_ACT_TIMEOUT_S,
                    )
                )
            await asyncio.sleep(0.05)
        await asyncio.sleep(self._pause_s)


def _is_worth_showing(line: LogLine, from_main: bool) -> bool:
    """Whether a log line belongs to the story. What both systems log alike is shown only from the main."""
    if line["event"] == "device_changed":
        return from_main and line["device"] == "LS1" and "aspect" in line["new"]
    if line["event"] in ("link_safe", "channel_down", "far_main_changed"):
        return from_main
    return line["event"] in ("role_changed", "link_up", "internal_error")
