"""How many hours of a station's traffic its recorder holds, worked out from the station file."""

from cbtc_ci_link.kernel.link.heartbeat import FINGERPRINT_SIZE, Heartbeat, build_heartbeat
from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.kernel.messages.layout import Layout
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd, SystemId, build
from cbtc_ci_link.service.config.station import RecorderSection
from cbtc_ci_link.service.host.recording import USUAL_COMPRESSION, hours_held, packet_block
from cbtc_ci_link.text.language import labelled, tr

_DAYS_NAMED_FROM_HOURS = 48


def describe_capacity(recorder: RecorderSection, system: SystemSettings) -> str:
    cap = recorder.max_mb * 2**20
    bytes_per_s = _bytes_per_s(system)
    plain = hours_text(hours_held(cap, bytes_per_s, None))
    compressed = hours_text(hours_held(cap, bytes_per_s, USUAL_COMPRESSION))
    if recorder.compress:
        text = tr(
            "holds roughly {hours} in {size} MiB for each system, compressed; `status` gives the measured figure",
            hours=compressed,
            size=recorder.max_mb,
        )
    else:
        text = tr(
            "holds about {hours} in {size} MiB for each system; compress: true would make that roughly {more}",
            hours=plain,
            size=recorder.max_mb,
            more=compressed,
        )
    return labelled(tr("recorder"), text)


def hours_text(hours: float) -> str:
    """Format a number of hours as `0.25 hours`, `2.6 hours` or `210 hours (8.8 days)`."""
    if hours < _DAYS_NAMED_FROM_HOURS:
        return tr("{hours} hours", hours=_rounded(hours))
    return tr("{hours} hours ({days} days)", hours=_rounded(hours), days=_rounded(hours / 24))


def _rounded(number: float) -> str:
    if number >= 10:
        return f"{number:.0f}"
    return f"{number:.1f}" if number >= 1 else f"{number:.2g}"


def _bytes_per_s(system: SystemSettings) -> float:
    """How fast the recordings grow while every channel is up, and every packet is as long as it may be."""
    period_s = system.period_ms / 1000
    rate = 2 * len(system.twin) * _heartbeat_bytes(len(system.links)) / period_s
    for link in system.links:
        networks = {channel.network for channel in link.channels}
        channels_heard = len(networks) if link.standby_is_silent else len(link.channels)
        rate += len(link.channels) * _rsd_bytes(link.send) / period_s
        rate += channels_heard * _rsd_bytes(link.receive) / (link.period_ms / 1000)
    return rate


def _heartbeat_bytes(link_count: int) -> int:
    fingerprints = (bytes(FINGERPRINT_SIZE),) * link_count
    beat = Heartbeat(0, 0, Role.MAIN, 0, 0, 0, 0, 0, 0, fingerprints=fingerprints, lifetimes=fingerprints)
    return _recorded_bytes(build_heartbeat(beat))


def _rsd_bytes(layout: Layout) -> int:
    return _recorded_bytes(build(Rsd(0, 0, 0, Role.MAIN, SystemId.I, 0, bytes(layout.max_packet_size))))


def _recorded_bytes(datagram: bytes) -> int:
    anywhere = "127.0.0.1", 1
    return len(packet_block(0, anywhere, anywhere, datagram, outbound=False))
