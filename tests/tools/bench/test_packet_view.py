"""A datagram byte by byte. The frames are the reference implementation's."""

from hypothesis import given
from hypothesis import strategies as st

from cbtc_ci_link.tools.bench.packet_view import packet_parts
from tests.support import reference
from tests.support.stations import CONSTANTS, pair, settings_of

LAYOUT = settings_of(pair(send={"signals": ["S1"], "obstacles": ["O1", "O2"]})[0])[0].links[0].send
HEADER = {"kind": 0x0626, "source": 1, "target": 2, "data_version": 0x20260101, "period": 250, "protocol": 1}


def frame(signals="011455", obstacles="02f9"):
    body = reference.message(0x0204, bytes.fromhex(signals)) + reference.message(0x0305, bytes.fromhex(obstacles))
    packet = reference.packet(body, **HEADER, sequence=77, echo=reference.NO_ECHO, at_receipt=reference.NO_ECHO)
    return reference.rsd(CONSTANTS["X"], 0x0202, 77, (1, 2), packet, 1, 0x81)


def parts_of(datagram):
    return {part.name: part for part in packet_parts(datagram, LAYOUT)}


def test_each_field_has_its_name_its_place_and_its_meaning():
    parts = parts_of(frame())
    assert parts["Counter"][:4] == (6, b"\x4d\0\0\0", "Counter", "77")
    assert parts["Data version"][:4] == (30, bytes.fromhex("20260101"), "Data version", "0x20260101")
    assert parts["Echoed sequence"].meaning == "no echo"
    assert parts["S1"].meaning.splitlines()[:2] == ["1.7-0 = 0x14  aspect: green", "2.7-6 = 01b  overlap: invalid"]
    assert not any(part.is_wrong for part in parts.values())


def test_devices_that_share_a_byte_each_have_their_bits():
    parts = parts_of(frame())
    assert parts["O1"].meaning == "1.1-0 = 01b  obstacle: present"
    assert parts["O2"].meaning == "1.3-2 = 10b  obstacle: absent"


def test_an_illegal_code_is_shown_as_it_came():
    signal = parts_of(frame(signals="0113ff"))["S1"]
    assert signal.meaning.splitlines()[:2] == [
        "1.7-0 = 0x13  aspect: Illegal code",
        "2.7-6 = 11b  overlap: default code",
    ]
    assert signal.is_wrong


def test_with_another_count_no_device_is_named():
    parts = parts_of(frame(signals="0214551155"))
    assert "S1" not in parts
    assert "aspect: red" in parts["#2"].meaning


def test_a_wrong_crc_is_shown_beside_the_right_one():
    sound = frame()
    crc = parts_of(sound[:-2] + b"\0\0")["CRC-16"]
    assert crc.meaning == f"0x0000, but should be 0x{int.from_bytes(sound[-2:], 'little'):04X}"


@given(st.integers(0, 80), st.binary(max_size=4), st.integers(0, 80), st.binary(max_size=30))
def test_every_byte_of_any_datagram_is_shown(at, damage, length, more):
    datagram = (frame()[:at] + damage + frame()[at + len(damage) :])[:length] + more
    shown = {}
    for part in packet_parts(datagram, LAYOUT):
        shown |= dict(enumerate(part.data, part.offset))
    assert shown == dict(enumerate(datagram))
