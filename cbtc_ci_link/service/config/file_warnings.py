"""Warnings: what is probably a mistake, or unfit for service, in a file that must open all the same."""

from collections.abc import Container, Iterator
from typing import Any

from cbtc_ci_link.kernel.messages.layout import Device, MessageLayout
from cbtc_ci_link.kernel.messages.profiles import CAMET, CTCS2, MessageType
from cbtc_ci_link.service.config.device_checks import field_errors
from cbtc_ci_link.service.config.document import Document
from cbtc_ci_link.service.config.overrides import unreasoned
from cbtc_ci_link.service.config.raw import (
    DIRECTIONS,
    layout_of,
    mapping_at,
    neighbours,
    profile_of,
    sid_of,
    stations,
)
from cbtc_ci_link.service.config.scalars import RSSP_ADDRESS, UINT32
from cbtc_ci_link.service.config.typos import half_width, has_wide_letters, looks_like_several
from cbtc_ci_link.service.config.validation import Remark, under
from cbtc_ci_link.text.formats import hex16, hex32, quoted
from cbtc_ci_link.text.language import mark, tr

TEST_PROVIDERS = {
    "file": mark(
        "a provider of kind file is for tests, and outside the promise: what the file says is sent for as long as it "
        "is there, even if the program that wrote it has died"
    ),
    "simulator": mark(
        "a provider of kind simulator is for tests, and outside the promise: what is sent comes from a model, and not "
        "from the track"
    ),
}
"""The kinds of provider that are no interlocking, each with its warning."""


def warnings_of(document: Document) -> Iterator[Remark]:
    """All the warnings for a station file."""
    kind = mapping_at(document.data, "provider").get("kind")
    if isinstance(kind, str) and kind in TEST_PROVIDERS:
        yield ("provider", "kind"), tr(TEST_PROVIDERS[kind])
    for keys, end in stations(document.data):
        yield from under(keys, _identity_warnings(end))
    our_sid = sid_of(mapping_at(document.data, "station"))
    for keys, neighbour in neighbours(document.data):
        if our_sid and all(our_sid) and sid_of(neighbour) == our_sid:
            yield (
                (*keys, "rssp", "sid"),
                tr("this is our own SID, but each station has its own: check the parameter sheet"),
            )
        if not neighbour:
            continue
        for key in DIRECTIONS:
            if key not in neighbour:
                yield (
                    keys,
                    tr(
                        "has no {key}, so no device goes that way: list them, or write {key}: {{}} if that is meant",
                        key=key,
                    ),
                )
            yield from under(
                (*keys, key), _direction_warnings(neighbour, mapping_at(neighbour, key), document.unquoted)
            )


def _identity_warnings(end: dict[str, Any]) -> Iterator[Remark]:
    address = RSSP_ADDRESS.read(mapping_at(end, "rssp").get("address"))
    station_id = UINT32.read(end.get("id"))
    if address is not None and address in (RSSP_ADDRESS.low, RSSP_ADDRESS.high):
        yield ("rssp", "address"), _placeholder(hex16(address))
    if station_id is not None and station_id in (UINT32.low, UINT32.high):
        yield ("id",), _placeholder(hex32(station_id))


def _placeholder(value: str) -> str:
    return tr(
        "{value} usually means none or all, and other equipment may refuse it: check the parameter sheet", value=value
    )


def _direction_warnings(
    neighbour: dict[str, Any], direction: dict[str, Any], unquoted: Container[str]
) -> Iterator[Remark]:
    profile = profile_of(neighbour)
    if profile is None:
        return
    messages = layout_of(profile, direction).messages
    with_devices = {message.type.kind for message in messages if message.devices}
    if profile is CAMET and "sections" in with_devices and "logical_sections" not in with_devices:
        yield (
            ("sections",),
            tr(
                "has physical sections and no logical ones, but the note to table 6 of T/CAMET 04011.5 asks for both: "
                "add logical_sections at both ends"
            ),
        )
    for message in messages:
        given = direction[message.type.kind]
        if profile is CTCS2 and (given == [] or UINT32.read(mapping_at(given).get("max_bytes")) == 0):
            yield (
                (message.type.kind,),
                tr("is sent with nothing in it, which 7.3.2 forbids: leave the key out at both ends"),
            )
        yield from under((message.type.kind,), _name_warnings(message, unquoted))
        for index, device in enumerate(message.devices):
            if device.safe and not any(field_errors(message.type, device)):
                yield from under((message.type.kind, index, "safe"), _override_warnings(message.type, device))


def _name_warnings(message: MessageLayout, unquoted: Container[str]) -> Iterator[Remark]:
    """Warn of names that look mistyped. Quotes say that a name is meant as it stands."""
    alike: dict[str, str] = {}
    for index, device in enumerate(message.devices):
        name = device.name
        if name in unquoted and looks_like_several(name):
            text = tr(
                "{name} is read as one device: if it is several, write a list such as [S4, S5]; if it is one, quote it",
                name=quoted(name),
            )
            yield (index,), text
        elif name in unquoted and has_wide_letters(name):
            facts = {"name": quoted(name), "plain": quoted(half_width(name))}
            yield (
                (index,),
                tr("{name} has full-width characters, so it is not {plain}: retype it, or quote it", **facts),
            )
        other = alike.setdefault(half_width(name).strip(), name)
        if other and other != name:
            facts = {"name": quoted(name), "other": quoted(other)}
            yield (index,), tr("{name} looks like {other}, but is another device: is one listed twice?", **facts)


def _override_warnings(message: MessageType, device: Device) -> Iterator[Remark]:
    for field in unreasoned(message, device):
        text = tr(
            "on a dead link {name} would be {value}, which permits something, so the built-in {safe} is used "
            "instead: if {value} is right here, give the device a reason",
            name=quoted(device.name),
            value=device.safe[field.name],
            safe=field.safe,
        )
        yield (field.name,), text
