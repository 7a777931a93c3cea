"""The errors of a station file that no single value shows."""

import re
from collections.abc import Iterator
from typing import Any

from cbtc_ci_link.kernel.link.settings import OnIllegal
from cbtc_ci_link.service.config.channel_checks import channel_errors
from cbtc_ci_link.service.config.device_checks import direction_errors
from cbtc_ci_link.service.config.raw import DIRECTIONS, mapping_at, neighbours, profile_of, sid_of, stations
from cbtc_ci_link.service.config.scalars import (
    DEFAULT_PERIOD_MS,
    NEIGHBOUR_PERIOD,
    OWN_PERIOD,
    RSSP_ADDRESS,
    TIMEOUT,
    UINT32,
)
from cbtc_ci_link.service.config.validation import Remark, under
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import tr

MAX_NEIGHBOURS = 1024


def errors_across_keys(data: Any) -> Iterator[Remark]:
    """All such errors in a file's raw data."""
    given = mapping_at(data).get("neighbours")
    if isinstance(given, dict) and not 0 < len(given) <= MAX_NEIGHBOURS:
        yield (
            ("neighbours",),
            tr("{count} neighbours: a station has 1 to {most}", count=len(given), most=MAX_NEIGHBOURS),
        )
    yield from _identity_errors(data)
    yield from under(("provider",), _provider_errors(mapping_at(data, "provider")))
    yield from channel_errors(data)
    for keys, neighbour in neighbours(data):
        yield from under(keys, _link_errors(mapping_at(data, "station"), neighbour))


def _identity_errors(data: Any) -> Iterator[Remark]:
    ids = set()
    for keys, end in stations(data):
        station_id = UINT32.read(end.get("id"))
        if station_id is not None and station_id in ids:
            yield (*keys, "id"), tr("another station in this file has this id: each needs its own")
        ids.add(station_id)
        if 0 in sid_of(end):
            yield (
                (*keys, "rssp", "sid"),
                tr("a SID cannot be 0, since timestamps start from it: use the parameter sheet's"),
            )


def _provider_errors(provider: dict[str, Any]) -> Iterator[Remark]:
    kind = provider.get("kind")
    if isinstance(kind, str) and not is_provider_kind(kind):
        yield (
            ("kind",),
            tr("{kind}: use socket, file, simulator, an entry point's name or module:Class", kind=quoted(kind)),
        )
    if kind in ("file", "simulator") and not provider.get("path"):
        yield ("path",), tr("is missing: a provider of kind {kind} needs the path of its YAML file", kind=kind)


def is_provider_kind(kind: str) -> bool:
    """Whether it has the form of a provider's name, or of `module:Class`."""
    return bool(re.fullmatch(r"[\w.-]+(:[\w.]+)?", kind))


def _link_errors(station: dict[str, Any], neighbour: dict[str, Any]) -> Iterator[Remark]:
    own_period_ms = OWN_PERIOD.read(station.get("period_ms")) or DEFAULT_PERIOD_MS
    far_period_ms = NEIGHBOUR_PERIOD.read(neighbour.get("period_ms")) or 0
    min_timeout = 3 * max(own_period_ms, far_period_ms)
    timeout = TIMEOUT.read(neighbour.get("timeout_ms"))
    if timeout and timeout < min_timeout:
        facts = {"timeout": timeout, "least": min_timeout, "most": TIMEOUT.high}
        yield ("timeout_ms",), tr("{timeout} is under three periods: use {least} to {most}", **facts)
    profile = profile_of(neighbour)
    if profile and not profile.tolerates_illegal and neighbour.get("on_illegal") == OnIllegal.SAFE:
        text = tr(
            "{profile} rejects a packet with an illegal value: use discard, or leave the key out", profile=profile.name
        )
        yield ("on_illegal",), text
    own_address = RSSP_ADDRESS.read(mapping_at(station, "rssp").get("address"))
    far_address = RSSP_ADDRESS.read(mapping_at(neighbour, "rssp").get("address"))
    if own_address is not None and own_address == far_address:
        yield ("rssp", "address"), tr("this is our own RSSP-I address: give the neighbour's")
    for key in DIRECTIONS:
        yield from under((key,), direction_errors(profile, mapping_at(neighbour, key)))
