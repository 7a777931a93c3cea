"""A live neighbour for the bench: the simulator's model, which sets a route and cancels it again and again.

Where the daemon can run, two real ones carry its values. Elsewhere it is played, as the bench's own station is.
"""

import asyncio
import secrets
from contextlib import closing, suppress

from cbtc_ci_link.kernel.link.clock import FIRST_CYCLES
from cbtc_ci_link.service.config.document import read_document
from cbtc_ci_link.service.config.resolve import system_settings
from cbtc_ci_link.service.config.station import station_from
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.interlocking.plugin import public_update
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.bench import NotNow
from cbtc_ci_link.tools.bench.station import BenchStation
from cbtc_ci_link.tools.conform.driver import Driver
from cbtc_ci_link.tools.demo import DemoOutput, LogLine
from cbtc_ci_link.tools.demo.networks import FAR, NEAR, DemoSite
from cbtc_ci_link.tools.simulator.interlocking import Interlocking
from cbtc_ci_link.tools.simulator.report import report, snapshot
from cbtc_ci_link.tools.simulator.rules import Refused
from cbtc_ci_link.tools.simulator.simulation import TICKS_PER_S

_ROUTE = "LS1-LS4"
_AT_REST_S = 5.0
_ROUTE_SET_S = 10.0
_EVENTS_SHOWN = ("link_up", "link_safe", "channel_down", "far_main_changed", "internal_error")


async def run_with_daemons(site: DemoSite, output: DemoOutput, has_monitor: bool) -> None:
    """Run until cancelled, and show how the main daemon's log takes what the bench does. Raises `DemoFailed`."""
    from cbtc_ci_link.tools.demo.stations import ChildProcesses, DemoStation  # Only Linux can import it.

    station = DemoStation(FAR, site)
    children = ChildProcesses()

    def show(line: LogLine) -> None:
        is_wanted = line["event"] in _EVENTS_SHOWN or line.get("direction") == "received"
        if is_wanted and line["system"] == station.main:
            output.log_line(line)

    tasks = [asyncio.create_task(station.run_daemon(system, children, show)) for system in ("I", "II")]
    tasks += [asyncio.create_task(station.run_interlocking()), asyncio.create_task(_work_route(station.model))]
    try:
        if has_monitor:
            url = await station.start_monitor(children)
            output.remark(tr("Open {url} to watch station {station}. Ctrl-C ends the demo.", url=url, station=FAR))
        await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        await children.stop()


async def run_played(site: DemoSite) -> None:
    """Run until cancelled. Raises `StartError`."""
    file = station_from(read_document(site.file_of(FAR)))
    systems = [system_settings(file, system) for system in file.systems]
    station = BenchStation(systems, boottime(), secrets.choice(FIRST_CYCLES))
    model = Interlocking(site.scenario.file.stations[FAR].layout)

    async def run_interlocking() -> None:
        while True:
            now = boottime()
            model.hear(public_update(station.listener.update, monotonic_lag=0))
            model.step(now)
            station.note_request(now, is_use=True)
            with suppress(NotNow):  # This computer was held up. The next round gives the values again.
                station.apply(now, station.read_change(now, {"send": snapshot(report(model), systems[0])[NEAR]}))
            await asyncio.sleep(1 / TICKS_PER_S)

    with closing(Driver(systems, {system: {} for system in file.systems}, file.station.dscp)) as driver:
        await asyncio.gather(
            driver.drive(station, lambda _: station.events.clear()), run_interlocking(), _work_route(model)
        )


async def _work_route(model: Interlocking) -> None:
    while True:
        await asyncio.sleep(_AT_REST_S)
        with suppress(Refused):  # What the bench sends may forbid it.
            model.set_route(_ROUTE)
        await asyncio.sleep(_ROUTE_SET_S)
        release_routes(model)


def release_routes(model: Interlocking) -> None:
    """Cancel every route at once, with none of the delays that a real interlocking would have."""
    model.power_on()
    model.plant.power_on_lock = False
