"""The interface table's fingerprint (指纹), which the two ends of a link read to each other."""

from hashlib import sha256

from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.messages.layout import Layout


def table_fingerprint(station: SystemSettings, link: LinkSettings) -> str:
    """The table fingerprint (码位表指纹), which the two ends of a link read to each other.

    It is twelve digits in three groups, such as `0412-9975-3068`: digits sound the same in every accent.

    It leaves out what may rightly differ between the ends or between twins: the stations' names, the safe sides and
    the IP addresses. It stands on signed paper, so what goes in and how it is written must not change.
    """
    ends = sorted(
        (end.id, end.period_ms, end.rssp.address, end.rssp.sid, end.rssp.dataver, _messages(sent))
        for end, sent in ((station, link.send), (link, link.receive))
    )
    agreed = link.send.profile.interface_type, link.data_version, link.protocol_version, link.timeout_ms
    digest = sha256(ascii((agreed, ends)).encode()).digest()
    digits = f"{int.from_bytes(digest) % 10**12:012}"
    return "-".join(digits[start : start + 4] for start in (0, 4, 8))


def _messages(layout: Layout) -> list[object]:
    """What the table fingerprint takes of one direction. These are plain tuples and lists, as `ascii` shows types."""
    messages: list[object] = []
    for message in layout.messages:
        devices = [(each.name, sorted(each.unused), sorted(set(each.overlap_sections))) for each in message.devices]
        messages.append((message.type.code, message.max_bytes, devices))
    return messages
