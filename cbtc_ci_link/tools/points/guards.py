"""Whether a running daemon may be used for the test. Each check raises `PointTestError`."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from cbtc_ci_link.kernel.link.heartbeat import fingerprint
from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.health.status import Status
from cbtc_ci_link.service.host.run_dir import status_socket
from cbtc_ci_link.service.host.status_client import StatusError, read_status
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.phrases import some
from cbtc_ci_link.text.terms import term
from cbtc_ci_link.tools.points import PointTestError, WrongInput
from cbtc_ci_link.tools.points.descriptions import Describer
from cbtc_ci_link.tools.points.plan import flatten, layouts, safe_side
from cbtc_ci_link.tools.station_files.compare import by_position


def status_of(run_dir: Path, system: str) -> Status:
    try:
        return read_status(status_socket(run_dir, system))
    except StatusError as error:
        raise PointTestError(error) from None


def in_service_error(system: str) -> PointTestError:
    return PointTestError(
        tr("an interlocking or another test is connected to system {system}: disconnect it first", system=system)
    )


def check_unattached(status: Status) -> None:
    """Check that no interlocking, and no other test, is connected to the daemon."""
    if status.has_snapshot or status.provider_connected:
        raise in_service_error(status.system)


def check_twin(run_dir: Path, status: Status) -> None:
    """Check that no interlocking is connected to the twin.

    A heartbeat does not say whether one is, so a main on another host, whose status we cannot read, may have one.
    """
    if status.twin is None:
        return
    other = "II" if status.system == "I" else "I"
    try:
        check_unattached(read_status(status_socket(run_dir, other), timeout=0.5))
    except StatusError:
        if status.twin.role == Role.MAIN:
            raise PointTestError(
                tr(
                    "system {system} is main and may be in service: run the test there, or stop its daemon",
                    system=other,
                )
            ) from None


def check_station(station: SystemSettings, link: LinkSettings, status: Status) -> None:
    """Check that the daemon would give way to an interlocking, and runs this station with this neighbour."""
    if status.under_test is None:
        raise PointTestError(tr("the daemon is of the older release {version}: start it again", version=status.version))
    if status.station != station.name:
        raise _other_file_error(tr("it is station {name}", name=quoted(status.station)))
    if link.name not in status.neighbours:
        raise _other_file_error(tr("it has no neighbour {name}", name=quoted(link.name)))


def check_link(station: SystemSettings, link: LinkSettings, status: Status, sides: Mapping[str, State]) -> None:
    """Check that the daemon runs the link as our file has it, since the record describes that file.

    `sides` is the provider socket's `safe_side`.
    """
    differences = list(_device_differences(link, sides))
    if differences:
        raise _other_file_error(some(differences))
    running = status.neighbours[link.name]
    if running.timeout_ms != link.timeout_ms or running.settings_fingerprint != fingerprint(station, link).hex():
        raise _other_file_error(tr("its parameters for {name} differ", name=quoted(link.name)))
    addresses = {(channel.local, channel.remote) for channel in running.channels}
    if addresses != {(str(channel.local), str(channel.remote)) for channel in link.channels}:
        raise _other_file_error(tr("its addresses for {name} differ", name=quoted(link.name)))


def _device_differences(link: LinkSettings, sides: Mapping[str, State]) -> Iterator[str]:
    describer = Describer(link.send.profile)
    for direction, layout in layouts(link).items():
        ours = safe_side(layout)
        theirs = flatten(sides[direction])
        devices = []
        for pair in by_position(ours.items(), theirs.items()):
            if not pair.matches:
                devices += [item[0].whole_device for item in (pair.first, pair.second) if item]
        for whole_device in dict.fromkeys(devices):
            yield f"{term('direction', direction)} {describer.place(whole_device)}"


def _other_file_error(difference: str) -> WrongInput:
    return WrongInput(
        tr(
            "the daemon is not running this station file ({difference}): give the file that it runs, or reload it",
            difference=difference,
        )
    )
