"""The errors of a station file that no single value shows."""

import re
from collections.abc import Iterator
from typing import Any

from cbtc_ci_link.kernel.link.settings import OnIllegal
from cbtc_ci_link.service.config.channel_checks import channel_errors
from cbtc_ci_link.service.config.device_checks import direction_errors
from cbtc_ci_link.service.config.raw import DIRECTIONS, list_of, mapping_at, neighbours, profile_of, stations
from cbtc_ci_link.service.config.scalars import DEFAULT_PERIOD_MS, ITS_PERIOD, OUR_PERIOD, RSSP_ADDRESS, TIMEOUT, UINT32
from cbtc_ci_link.service.config.validation import Remark, under
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import tr

MAX_NEIGHBOURS = 1024


def errors_across_keys(data: Any) -> Iterator[Remark]:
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
        if (id := UINT32.read(end.get("id"))) is not None and id in ids:
            yield (*keys, "id"), tr("another station in this file has this id: each needs its own")
        ids.add(id)
        if 0 in map(UINT32.read, list_of(mapping_at(end, "rssp").get("sid"))):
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
    return bool(re.fullmatch(r"[\w.-]+(:[\w.]+)?", kind))


def _link_errors(station: dict[str, Any], neighbour: dict[str, Any]) -> Iterator[Remark]:
    ours, its = OUR_PERIOD.read(station.get("period_ms")), ITS_PERIOD.read(neighbour.get("period_ms"))
    least = 3 * max(ours or DEFAULT_PERIOD_MS, its or 0)
    if (timeout := TIMEOUT.read(neighbour.get("timeout_ms"))) and timeout < least:
        facts = {"timeout": timeout, "least": least, "most": TIMEOUT.high}
        yield ("timeout_ms",), tr("{timeout} is under three periods: use {least} to {most}", **facts)
    profile = profile_of(neighbour)
    if profile and not profile.tolerates_illegal and neighbour.get("on_illegal") == OnIllegal.SAFE:
        text = tr(
            "{profile} rejects a packet with an illegal value: use discard, or leave the key out", profile=profile.name
        )
        yield ("on_illegal",), text
    ours, its = (RSSP_ADDRESS.read(mapping_at(end, "rssp").get("address")) for end in (station, neighbour))
    if ours is not None and ours == its:
        yield ("rssp", "address"), tr("this is our own RSSP-I address: give the neighbour's")
    for key in DIRECTIONS:
        yield from under((key,), direction_errors(profile, mapping_at(neighbour, key)))
