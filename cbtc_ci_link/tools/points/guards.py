"""Whether a running daemon may be used for the test. Each check raises `Stopped`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from cbtc_ci_link.kernel.link.heartbeat import fingerprint
from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.host.run_dir import status_socket
from cbtc_ci_link.service.host.status_client import StatusError, read_status_json
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.phrases import some
from cbtc_ci_link.text.terms import term
from cbtc_ci_link.tools.points import Stopped, WrongInput
from cbtc_ci_link.tools.points.plan import flat, layouts, safe_side
from cbtc_ci_link.tools.points.words import Words
from cbtc_ci_link.tools.station_files.compare import by_position

Status = Mapping[str, Any]


def status_of(run_dir: Path, system: str) -> Status:
    try:
        return read_status_json(status_socket(run_dir, system))
    except StatusError as error:
        raise Stopped(error) from None


def in_service(system: str) -> Stopped:
    return Stopped(
        tr("an interlocking or another test is connected to system {system}: disconnect it first", system=system)
    )


def check_unattached(status: Status) -> None:
    if status["provider"] == "up" or status.get("provider_connected"):
        raise in_service(status["system"])


def check_twin(run_dir: Path, status: Status) -> None:
    """A heartbeat does not say whether an interlocking is connected, so a main on another host may have one."""
    if not status["twin"]:
        return
    other = "II" if status["system"] == "I" else "I"
    try:
        check_unattached(read_status_json(status_socket(run_dir, other), timeout=0.5))
    except StatusError:
        if status["twin"]["role"] == Role.MAIN:
            raise Stopped(
                tr(
                    "system {system} is main and may be in service: run the test there, or stop its daemon",
                    system=other,
                )
            ) from None


def check_station(station: SystemSettings, link: LinkSettings, status: Status) -> None:
    if "under_test" not in status:
        raise Stopped(tr("the daemon is of the older release {version}: start it again", version=status["version"]))
    if status["station"] != station.name:
        raise _other_file(tr("it is station {name}", name=quoted(status["station"])))
    if link.name not in status["neighbours"]:
        raise _other_file(tr("it has no neighbour {name}", name=quoted(link.name)))


def check_link(station: SystemSettings, link: LinkSettings, status: Status, sides: Mapping[str, State]) -> None:
    """The record describes the file, so it must be the one in force. `sides` is the provider socket's `safe_side`."""
    if differences := list(_device_differences(link, sides)):
        raise _other_file(some(differences))
    running = status["neighbours"][link.name]
    if (running["timeout_ms"], running["settings_fingerprint"]) != (link.timeout_ms, fingerprint(station, link).hex()):
        raise _other_file(tr("its parameters for {name} differ", name=quoted(link.name)))
    channels = {(channel["local"], channel["remote"]) for channel in running["channels"]}
    if channels != {(str(route.local), str(route.remote)) for route in link.channels}:
        raise _other_file(tr("its addresses for {name} differ", name=quoted(link.name)))


def _device_differences(link: LinkSettings, sides: Mapping[str, State]) -> Iterator[str]:
    words = Words(link.send.profile)
    for direction, layout in layouts(link).items():
        ours, theirs = safe_side(layout), flat(sides[direction])
        owners = []
        for pair in by_position(ours.items(), theirs.items()):
            if not pair.matches:
                owners += [item[0].owner for item in (pair.first, pair.second) if item]
        for owner in dict.fromkeys(owners):
            yield f"{term('direction', direction)} {words.place(owner)}"


def _other_file(difference: str) -> WrongInput:
    return WrongInput(
        tr(
            "the daemon is not running this station file ({difference}): give the file that it runs, or reload it",
            difference=difference,
        )
    )
