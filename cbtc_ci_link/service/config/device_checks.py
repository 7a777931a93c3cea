"""Whether the devices of one direction fit the profile and each other."""

from collections.abc import Iterator, Sequence
from typing import Any

from cbtc_ci_link.kernel.messages.codec import is_broken
from cbtc_ci_link.kernel.messages.layout import Device, MessageLayout
from cbtc_ci_link.kernel.messages.packet import MAX_DEVICES, MAX_PACKET
from cbtc_ci_link.kernel.messages.profiles import MessageType, Profile
from cbtc_ci_link.service.config.devices import Direction
from cbtc_ci_link.service.config.raw import devices_of, layout_of
from cbtc_ci_link.service.config.validation import Remark, either, under
from cbtc_ci_link.service.health.sentences import rule_text
from cbtc_ci_link.text.formats import choices, quoted
from cbtc_ci_link.text.language import listed, tr


def direction_errors(profile: Profile | None, direction: dict[str, Any]) -> Iterator[Remark]:
    """The errors of one `send` or `receive`. `profile` is None if the file names none that exists."""
    for kind in direction:
        if kind in Direction.model_fields:
            yield from under((kind,), _kind_errors(profile, kind, direction))
    size = layout_of(profile, direction).max_packet_size if profile else 0
    if size > MAX_PACKET:
        yield (
            (),
            tr(
                "the packet would be {size} bytes, but the limit is {most}: send fewer devices",
                size=size,
                most=MAX_PACKET,
            ),
        )


def _kind_errors(profile: Profile | None, kind: str, direction: dict[str, Any]) -> Iterator[Remark]:
    given = direction[kind]
    devices = devices_of(given)
    if given is None:
        yield (), tr("is empty: list its devices, or leave the key out")
    if len(devices) > MAX_DEVICES:
        yield (), too_many_text(len(devices))
    yield from _repeats(devices)
    if profile and kind not in profile.kinds:
        yield (
            (),
            tr("{profile} has no such message: use one of {kinds}", profile=profile.name, kinds=listed(profile.kinds)),
        )
    elif profile and isinstance(given, list) and not profile.kinds[kind].opaque:
        message = profile.kinds[kind]
        if message.exact_count not in (None, len(devices)):
            facts = {"profile": profile.name, "exact": message.exact_count, "count": len(devices)}
            yield (), tr("{profile} carries exactly {exact} of these, not {count}", **facts)
        sections = {section.name: section for section in devices_of(direction.get(profile.overlap_kind))}
        for index, device in enumerate(devices):
            if device.unused or device.safe:
                yield from under((index,), field_errors(message, device))
            if device.overlap_sections:
                for text in _overlap_errors(profile, message, device, sections):
                    yield (index, "overlap_sections"), text


def too_many_text(count: int) -> str:
    return tr("{count} devices, but a message holds at most {most}", count=count, most=MAX_DEVICES)


def _repeats(devices: Sequence[Device]) -> Iterator[Remark]:
    first: dict[str, int] = {}
    for index, device in enumerate(devices):
        if device.name and first.setdefault(device.name, index) != index:
            yield (
                (index,),
                tr("the name {name} is repeated: each device of a kind needs its own", name=quoted(device.name)),
            )


def field_errors(message: MessageType, device: Device) -> Iterator[Remark]:
    """The errors in one device's `unused` and `safe`."""
    fields = {field.name: field for field in message.fields}
    for name in sorted(device.unused - fields.keys()):
        yield ("unused",), tr("unknown field {name}: {advice}", name=quoted(name), advice=choices(name, fields))
    for name, value in device.safe.items():
        keys = "safe", name
        if name not in fields:
            yield keys, tr("unknown field {name}: {advice}", name=quoted(name), advice=choices(name, fields))
        elif name in device.unused:
            yield keys, tr("the field is unused, so it has no safe side: remove one of the two")
        elif value not in fields[name].codes:
            yield (
                keys,
                tr(
                    "{value} is no value of this field: {advice}",
                    value=quoted(value),
                    advice=choices(value, fields[name].codes),
                ),
            )
        elif fields[name].restrictive and value not in fields[name].restrictive:
            yield (
                keys,
                tr(
                    "a fault would give the permissive {value}: use {allowed}",
                    value=quoted(value),
                    allowed=either(fields[name].restrictive),
                ),
            )
    if message.rule and is_broken(message.rule, MessageLayout(message).safe_side(device)):
        yield ("safe",), tr("the safe side would be illegal: {rule}", rule=rule_text(message.rule))


def _overlap_errors(
    profile: Profile, message: MessageType, signal: Device, sections: dict[str, Device]
) -> Iterator[str]:
    if message.kind != "signals":
        yield tr("only a signal has an overlap")
        return
    for name in signal.overlap_sections:
        if name not in sections:
            facts = {"name": quoted(name), "kind": profile.overlap_kind, "advice": choices(name, sections)}
            yield tr("{name} is not among this direction's {kind}: {advice}", **facts)
        elif "overlap_lock" in sections[name].unused:
            yield tr("{name} has overlap_lock unused, so the overlap could never be valid", name=quoted(name))
