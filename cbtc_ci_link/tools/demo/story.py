"""The demo's story. Each act does something, and then waits for the daemons' logs to show what came of it."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from typing import Any

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.terms import term
from cbtc_ci_link.tools.demo import DemoFailed, DemoOutput, LogLine
from cbtc_ci_link.tools.demo.neighbour import release_routes
from cbtc_ci_link.tools.demo.networks import FAR, NEAR, DemoSite
from cbtc_ci_link.tools.demo.stations import ChildProcesses, DemoStation
from cbtc_ci_link.tools.simulator.track import DeviceFlag

_ACT_TIMEOUT_S = 20.0
_PAUSE_S = 0.5
_PAUSE_WITH_MONITOR_S = 4.0


class Story:
    """Two stations, and the acts that they go through. Call `tell`, and in any case `close`."""

    def __init__(self, site: DemoSite, output: DemoOutput) -> None:
        self._output = output
        self._networks = site.networks
        self._children = ChildProcesses()
        self._near = DemoStation(NEAR, site)
        self._far = DemoStation(FAR, site)
        self._log: list[LogLine] = []
        """Of all daemons, since the act began."""
        self._tasks: set[asyncio.Task[None]] = set()
        self._pause_s = _PAUSE_S
        self._monitor_url = ""

    async def tell(self, has_monitor: bool, keep_running: bool) -> None:
        """Play each act once. With a monitor there are more of them, and they repeat until this is cancelled."""
        if has_monitor:
            await self._start_monitor()
        await self._open()
        await self._play()
        while has_monitor:
            await self._make_history()
            await self._play()
        if keep_running:
            await asyncio.Event().wait()

    async def _start_monitor(self) -> None:
        """Serve the near station's live page, and slow the story down for those who watch it."""
        url = self._monitor_url = await self._near.start_monitor(self._children)
        self._output.remark(
            tr("Open {url} to watch station {station}. Ctrl-C ends the demo.", url=url, station=self._near.name)
        )
        self._pause_s = _PAUSE_WITH_MONITOR_S

    async def _open(self) -> None:
        """Start both stations, and wait for their links."""
        self._begin_act(tr("Two stations start, each with a main and a standby system"))
        self._networks.release_own_ports()
        for station in (self._near, self._far):
            self._spawn(station.run_interlocking())
            for system in ("I", "II"):
                self._spawn(station.run_daemon(system, self._children, self._on_log_line))
        await self._wait_for(tr("four links up"), lambda: self._count(event="link_up") >= 4)

    async def _play(self) -> None:
        await self._set_routes()
        await self._switch_over()
        await self._cut_networks()

    async def _make_history(self) -> None:
        """Drop the signal LS1 for three more causes, and point to the history. The routes end up cancelled."""
        await self._stall_interlockings()
        await self._fail_lamp()
        await self._cancel_routes()
        self._output.remark(
            tr(
                "LS1 has dropped four times, each for another cause. Open {url} and click each drop.",
                url=f"{self._monitor_url}history?device=LS1",
            )
        )

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self._children.stop()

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

    async def _stall_interlockings(self) -> None:
        near, far = self._near, self._far
        self._begin_act(tr("{far}'s interlocking stalls, so its daemon sends the safe side", far=far.name))
        far.is_stalled = True
        await self._wait_for(tr("the safe side"), lambda: self._has_received("failed"))
        far.is_stalled = False
        await self._wait_for(tr("recovery"), lambda: self._has_received("yellow"))

        self._begin_act(tr("{near}'s own interlocking stalls", near=near.name))
        near.is_stalled = True
        alarm = {"alarm": "provider_lost", "station": near.name}
        await self._wait_for(tr("the safe side"), lambda: self._count(event="alarm_raised", **alarm) >= 2)
        near.is_stalled = False
        await self._wait_for(tr("recovery"), lambda: self._count(event="alarm_cleared", **alarm) >= 2)

    async def _fail_lamp(self) -> None:
        failed_lamps = self._far.model.track.flagged[DeviceFlag.LAMP_FAILED]
        self._begin_act(tr("A lamp of LS1 really fails, and is replaced"))
        failed_lamps.add("LS1")
        await self._wait_for(tr("the failed lamp"), lambda: self._has_received("failed"))
        failed_lamps.clear()
        self._release_routes()
        await self._wait_for(tr("LS1 red"), lambda: self._has_received("red"))
        await self._set_routes()

    async def _cancel_routes(self) -> None:
        self._begin_act(tr("The routes are cancelled"))
        self._release_routes()
        await self._wait_for(tr("LS1 red"), lambda: self._has_received("red"))

    def _release_routes(self) -> None:
        for station in (self._near, self._far):
            release_routes(station.model)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(asyncio.create_task(work))

    def _begin_act(self, text: str) -> None:
        self._log.clear()
        self._output.heading(text)

    def _on_log_line(self, line: LogLine) -> None:
        self._log.append(line)
        station = self._near if line["station"] == self._near.name else self._far
        if not _is_worth_showing(line, line["system"] == station.main):
            return
        if line["event"] == "device_changed":
            line = line | {"new": {"aspect": line["new"]["aspect"]}}
        self._output.log_line(line)

    def _count(self, **fields: object) -> int:
        """Count this act's log lines that have these fields."""
        return sum(fields.items() <= line.items() for line in self._log)

    def _has_received(self, aspect: str) -> bool:
        """Whether a daemon has logged in this act that it received this aspect of LS1."""
        lines = (line for line in self._log if line.get("direction") == "received" and line["device"] == "LS1")
        return any(line["new"].get("aspect") == aspect for line in lines)

    def _expect_no_effect(self) -> None:
        if self._count(event="link_safe") or self._count(event="device_changed", station=self._near.name):
            raise DemoFailed(tr("the link was disturbed, and should not have been"))
        self._output.remark(tr("No effect: no link went safe, and no value changed at {near}.", near=self._near.name))

    async def _wait_for(self, what: str, has_happened: Callable[[], bool]) -> None:
        """Wait until the logs show something, and then a little for the reader. Raises `DemoFailed`."""
        deadline = time.monotonic() + _ACT_TIMEOUT_S
        while not has_happened():
            for task in [task for task in self._tasks if task.done()]:
                self._tasks.remove(task)
                task.result()  # Its error is the story's.
            if time.monotonic() > deadline:
                raise DemoFailed(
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
