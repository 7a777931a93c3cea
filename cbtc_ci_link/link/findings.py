"""Puts a rejection into one sentence: the setting, both values and the next step."""

from typing import NamedTuple

from cbtc_ci_link.link.settings import Address, LinkSettings
from cbtc_ci_link.messages.profiles import PROFILES
from cbtc_ci_link.rejection import Reason, Rejection
from cbtc_ci_link.rssp.frames import SystemId
from cbtc_ci_link.text import hex16


class Finding(NamedTuple):
    sentence: str
    setting: str | None = None
    """The key of the station file that differs from what the neighbour does, if one does."""


_SHEETS = "compare both parameter sheets and correct the end that is wrong"
_SETTINGS = {
    "source address": ("the neighbour's frames come from RSSP-I address", "{link}.rssp.address"),
    "destination address": ("the neighbour sends its frames to RSSP-I address", "station.rssp.address"),
    "SID": ("the neighbour uses SID", "{link}.rssp.sid"),
    "DATAVER": ("the neighbour uses DATAVER", "{link}.rssp.dataver"),
    "source id": ("the neighbour's packets come from station id", "{link}.id"),
    "destination id": ("the neighbour sends its packets to station id", "station.id"),
    "data version": ("the neighbour sends data version", "{link}.data_version"),
    "protocol version": ("the neighbour sends protocol version", "{link}.protocol_version"),
}
_ADVICE = {
    Reason.MALFORMED: "what arrives is not RSSP-I ({}): check that the neighbour sends this interface to this port",
    Reason.CRC16: "frames arrive damaged ({}): check the cables and switches, and the neighbour's CRC-16",
    Reason.UNALIGNED: "the neighbour's data arrives but our SSE gets no usable answer: check that our frames reach it",
    Reason.SAFETY_CODE: "the neighbour's safety code is wrong ({}): have its equipment checked for a fault",
    Reason.OLD: "the neighbour's counter does not advance ({}): have its equipment checked for a fault",
    Reason.LENGTH: "the neighbour's packets are badly framed ({}): send its vendor a recording",
    Reason.SEQUENCE: "the neighbour's sequence fields are wrong ({}): check that it hears our main, and its counters",
    Reason.LATE: "packets arrive too late ({}): measure the network's delay in both directions",
    Reason.ILLEGAL_VALUE: "the neighbour sends an illegal value ({}): check this device in both interface tables",
}
_PROFILE_NAMES = {hex16(profile.interface_type): name for name, profile in PROFILES.items()}


def explain(link: LinkSettings, rejection: Rejection) -> Finding:
    path = f"neighbours.{link.name}"
    subject, expected, received = rejection.subject, rejection.expected, rejection.received
    if subject in _SETTINGS:
        does, setting = _SETTINGS[subject]
        return _differs(f"{does} {received}", setting.replace("{link}", path), f"is {expected}", _SHEETS)
    if rejection.reason is Reason.INTERFACE_TYPE:
        theirs = f"the neighbour sends interface type {received} ({_PROFILE_NAMES.get(received, 'no known profile')})"
        ours = f"is {link.receive.profile.name} ({expected})"
        return _differs(theirs, f"{path}.profile", ours, "agree on one profile")
    if rejection.reason is Reason.LAYOUT:
        theirs = f"for {subject} the neighbour sends {received}"
        return _differs(theirs, f"{path}.receive.{subject}", f"expects {expected}", "compare both interface tables")
    return Finding(_ADVICE[rejection.reason].format(rejection))


def explain_stray(link: LinkSettings, system: SystemId, local: Address, source: Address) -> Finding:
    """For a frame of this neighbour that came by none of its channels."""
    path = f"neighbours.{link.name}"
    here = [route for route in link.routes if route.local == local]
    there = [route for route in link.routes if route.remote == source]
    if not here:
        ours = "lists " + ", ".join(dict.fromkeys(str(route.local) for route in link.routes))
        return _differs(f"the neighbour sends to {local}", f"{path}.local.{system}", ours, _SHEETS)
    network = here[0].network
    if there and there[0].network is not network:
        theirs = f"networks A and B are crossed: {source} sends to our network {network} address {local}"
        ours = f"puts {source} on network {there[0].network}"
        return _differs(theirs, f"{path}.remote", ours, "swap A and B at the end that is wrong, or swap the cables")
    ours = f"expects {' or '.join(str(route.remote) for route in here)} on network {network}"
    theirs = f"the neighbour's frames come from the unknown sender {source}"
    return _differs(theirs, f"{path}.remote", ours, "correct the address, or the port that the neighbour sends from")


def _differs(theirs: str, setting: str, ours: str, step: str) -> Finding:
    return Finding(f"{theirs}, but {setting} {ours}: {step}", setting)
