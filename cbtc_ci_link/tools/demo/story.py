"""The demo's story. Each act does something, and then waits for the daemons' logs to show what came of it."""

import asyncio
import re
import time
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any, Protocol

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.terms import term
from cbtc_ci_link.tools.demo.network import Networks
from cbtc_ci_link.tools.demo.processes import Children
from cbtc_ci_link.tools.demo.stations import LogLine, Station
from cbtc_ci_link.tools.simulator.loading import SHIPPED, load_scenario

_PATIENCE = 20.0
_PAUSE = 0.5
_PAUSE_FOR_WATCHERS = 4.0


class StoryFailed(Exception):
    pass


class Audience(Protocol):
    def act(self, text: str) -> None: ...

    def said(self, seconds: float, line: LogLine) -> None: ...

    def remark(self, text: str) -> None: ...


class Story:
    def __init__(self, directory: Path, audience: Audience) -> None:
        scenario = load_scenario(SHIPPED / "link-lost.yaml")
        self._audience = audience
        self._networks = Networks()
        self._children = Children()
        self._near, self._far = (Station(name, scenario, directory, self._networks) for name in ("CBI", "CBTC"))
        self._log: list[LogLine] = []
        self._tasks: set[asyncio.Task[None]] = set()
        self._began = time.monotonic()
        self._pause = _PAUSE

    async def start_monitor(self) -> None:
        run_dir = self._near.run_dir
        places = "--run-dir", run_dir, "--history-dir", run_dir.with_name("history")
        monitor = await self._children.start("monitor", *places, "--listen", "127.0.0.1:0")
        assert monitor.stdout is not None
        url = re.search(r"http://[!-~]+", (await monitor.stdout.readline()).decode())
        if not url:
            raise StoryFailed(tr("the monitor did not start"))
        self._audience.remark(
            tr("Open {url} to watch station {station}. Ctrl-C ends the demo.", url=url[0], station=self._near.name)
        )
        self._pause = _PAUSE_FOR_WATCHERS

    async def open(self) -> None:
        self._act(tr("Two stations start, each with a main and a standby system"))
        self._networks.hand_over()
        for station in (self._near, self._far):
            self._spawn(station.interlock())
            for system in ("I", "II"):
                self._spawn(station.run_daemon(system, self._children, self._heard))
        await self._until(tr("four links up"), lambda: self._count(event="link_up") >= 4)

    async def play(self) -> None:
        near, far = self._near, self._far
        self._act(tr("{far} sets a route, its signal LS1 clears, and {near} sees it", far=far.name, near=near.name))
        for station, route in ((far, "LS1-LS4"), (near, "X1-LS1")):
            station.model.set_route(route)
        await self._until(tr("LS1 yellow"), lambda: self._sees("yellow"))

        killed, promoted = far.main, far.standby
        self._act(
            tr("Switch-over: {far}'s main is killed, its standby is made main, and the other restarts", far=far.name)
        )
        far.daemons[killed].kill()
        far.main, far.standby = promoted, killed
        await self._until(tr("the new main"), lambda: self._count(event="far_main_changed", station=near.name) >= 2)
        self._spawn(far.run_daemon(killed, self._children, self._heard))
        await self._until(tr("the restarted system"), lambda: self._count(event="link_up", system=killed) >= 1)
        self._without_effect()

        self._act(tr("Network A is lost"))
        self._networks.cut = {"A"}
        await self._until(tr("network A down"), lambda: self._count(event="channel_down") >= 8)
        self._without_effect()

        self._act(tr("Network B is lost too: after TTimeOut each end takes the safe side"))
        self._networks.cut = {"A", "B"}
        await self._until(tr("the safe side"), lambda: self._count(event="link_safe") >= 4 and self._sees("failed"))
        self._audience.remark(
            tr(
                "{near}'s interlocking has put its own signal X1 to {aspect}.",
                near=near.name,
                aspect=term("value", near.model.plant.aspect("X1")),
            )
        )

        self._act(tr("Both networks return"))
        self._networks.cut = set()
        await self._until(tr("recovery"), lambda: self._count(event="link_up") >= 4 and self._sees("yellow"))

    async def reset(self) -> None:
        """So that `play` can be called again."""
        self._act(tr("The routes are cancelled"))
        for station in (self._near, self._far):
            station.model.power_on()
            station.model.plant.power_on_lock = False
        await self._until(tr("LS1 red"), lambda: self._sees("red"))

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self._children.stop()
        self._networks.close()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(asyncio.create_task(work))

    def _act(self, text: str) -> None:
        self._log.clear()
        self._audience.act(text)

    def _heard(self, line: LogLine) -> None:
        self._log.append(line)
        station = self._near if line["station"] == self._near.name else self._far
        if _worth_showing(line, line["system"] == station.main):
            self._audience.said(time.monotonic() - self._began, line)

    def _count(self, **fields: object) -> int:
        return sum(fields.items() <= line.items() for line in self._log)

    def _sees(self, aspect: str) -> bool:
        lines = (line for line in self._log if line.get("direction") == "received" and line["device"] == "LS1")
        return any(line["new"].get("aspect") == aspect for line in lines)

    def _without_effect(self) -> None:
        if self._count(event="link_safe") or self._count(event="device_changed", station=self._near.name):
            raise StoryFailed(tr("the link was disturbed, and should not have been"))
        self._audience.remark(tr("No effect: no link went safe, and no value changed at {near}.", near=self._near.name))

    async def _until(self, what: str, holds: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not holds():
            for task in [task for task in self._tasks if task.done()]:
                self._tasks.remove(task)
                task.result()  # Its error is the story's.
            if time.monotonic() > deadline:
                raise StoryFailed(
                    tr("the daemons' logs did not show {what} within {seconds:.0f} s", what=what, seconds=_PATIENCE)
                )
            await asyncio.sleep(0.05)
        await asyncio.sleep(self._pause)


def _worth_showing(line: LogLine, from_main: bool) -> bool:
    if line["event"] == "device_changed":
        return from_main and line["device"] == "LS1" and "aspect" in line["new"]
    if line["event"] in ("link_safe", "channel_down", "far_main_changed"):
        return from_main
    return line["event"] in ("role_changed", "link_up", "internal_error")
