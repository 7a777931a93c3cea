"""The arithmetic and the frames, against published check values, the vendor's stack and the reference."""

from importlib.util import find_spec

import pytest

from cbtc_ci_link.kernel.rejection import Rejection
from cbtc_ci_link.kernel.rssp.codes import CRC_IN_C, advance, ahead, crc16, crc32, join, split
from cbtc_ci_link.kernel.rssp.connection import Receiver, Sender, Verdict
from cbtc_ci_link.kernel.rssp.frames import Identity, Role, Rsd, Sse, Ssr, SystemId, build, parse
from tests.support import reference
from tests.support.shared import vectors
from tests.support.stations import CONSTANTS

X = CONSTANTS["X"]
IDENTITY = Identity(X.address, join(*X.sid), join(*X.dataver))
_BOTH = ("cold_start", "twelve_cycles_lost", "restart")
EXCHANGES = {
    "rssp-exchanges.json": (*_BOTH, "three_cycles_lost", "largest_packet"),
    "second-vendor-exchanges.json": (*_BOTH, "steady_data", "two_cycles_lost", "five_cycles_lost"),
}
RECORDED = [(file, name) for file, names in EXCHANGES.items() for name in names]


def test_crcs_give_their_check_values():
    assert crc16(b"123456789") == 0x83D1
    assert split(crc32(b"123456789")) == (0x65A297AC, 0xC12BAA78)


def test_timestamp_advances_any_number_of_cycles():
    start = join(0x311616DC, 0x07643EDE)
    assert split(advance(start, 1)) == (0x8564B094, 0xAF8C1C1C)
    assert split(advance(start, 1_000_000)) == (0x2268DA4A, 0xB3454029)
    assert advance(join(0x2268DA4A, 0xB3454029), -1_000_000) == start
    assert advance(start, 2**32 - 1) == start
    assert split(advance(start, 300)) == reference.step(split(start), 300)


def test_counters_compare_across_their_wrap():
    assert ahead(1, 2**32 - 1) == 2
    assert ahead(2**32 - 1, 1) == -2
    assert ahead(7, 7) == 0
    assert ahead(2**31 - 1, 0) == 2**31 - 1
    assert ahead(2**31, 0) == -(2**31)


@pytest.mark.clause("ctcs2 6.2", "ctcs2 5.2", "camet 5.2.3")
@pytest.mark.parametrize("size", [0, 1, 479, 1000])
def test_we_send_from_our_sid_with_user_data_of_any_length(size):
    data = bytes(range(250)) * 4
    sent = build(Sender(IDENTITY, SystemId.II).rsd(0x0202, 9, Role.STANDBY, data[:size]))
    assert sent == reference.rsd(X, 0x0202, 9, reference.step(X.sid, 9), data[:size], role=2, kind=0x81)
    assert len(sent) == 22 + size


def _lanes(texts):
    return join(*(int(text, 16) for text in texts))


def _ends(recorded):
    identities = {
        n: Identity(int(e["address"], 16), _lanes(e["sid"]), _lanes(e["dataver"])) for n, e in recorded.items()
    }
    senders = {n: Sender(identities[n], SystemId.I, _lanes(e["timestamp_0"])) for n, e in recorded.items()}
    return identities, senders


def _steps(exchange):
    counters = {"X": 0, "Y": 0}
    for step in exchange:
        end = step["end"]
        counters[end] = 1 if step.get("restarted") else counters[end] + 1
        yield end, "Y" if end == "X" else "X", counters[end], step


@pytest.mark.clause("ctcs2 6.2", "camet 5.2.3")
@pytest.mark.parametrize(("file", "name"), RECORDED)
def test_every_frame_of_both_vendors_stacks_is_rebuilt(file, name):
    recorded = vectors(file)
    assert set(recorded["exchanges"]) == set(EXCHANGES[file])
    identities, senders = _ends(recorded["ends"])
    heard, underway = {}, {}
    for end, far, counter, step in _steps(recorded["exchanges"][name]):
        heard |= underway
        underway = {}
        for frame in map(bytes.fromhex, step["sent"]):
            if frame[1] == 0x90:
                ours = underway[end] = senders[end].sse(identities[far].address, counter)
            elif frame[1] == 0x91:
                ours = senders[end].ssr(heard[far], counter)
            else:
                ours = senders[end].rsd(identities[far].address, counter, Role.MAIN, bytes.fromhex(step["data"]))
            assert build(ours) == frame
            assert parse(frame) == [ours]


def _delivered(receiver, now, frame):
    try:
        verdict, timestamp = receiver.judge(now, frame, receiver.tolerance_cycles)
    except Rejection:
        return None
    if verdict is Verdict.UNUSED:
        return None
    receiver.follow(now, frame, verdict, timestamp)
    return frame.data.hex()


@pytest.mark.parametrize(("file", "name"), RECORDED)
def test_our_receiver_delivers_what_the_vendors_did(file, name):
    """The second vendor's was set to tolerate two lost frames, and ours tolerates seven."""
    recorded = vectors(file)
    identities, _ = _ends(recorded["ends"])
    receivers = {"X": Receiver(identities["Y"], 250), "Y": Receiver(identities["X"], 250)}
    underway, ours_alone = [], []
    for index, (end, far, _, step) in enumerate(_steps(recorded["exchanges"][name])):
        now, delivered = index * 0.125, None
        if step.get("restarted"):
            receivers[end] = Receiver(identities[far], 250)
        for frame in underway:
            if isinstance(frame, Ssr):
                assert receivers[end].answered(now, frame)
            elif isinstance(frame, Rsd):
                delivered = _delivered(receivers[end], now, frame)
        if delivered != step["delivered"]:
            assert step["delivered"] is None
            assert delivered == recorded["exchanges"][name][index - 1]["data"]
            ours_alone.append(index)
        sent = parse(bytes.fromhex("".join(step["sent"])))
        for frame in sent:
            if isinstance(frame, Sse):
                receivers[end].asked(now, frame, now)
        underway = [] if step.get("lost") else sent
    assert ours_alone == ([21, 23, 25, 27] if name == "five_cycles_lost" else [])


def test_it_is_known_whether_crcmod_was_compiled():
    assert (find_spec("crcmod._crcfunext") is not None) is CRC_IN_C


def test_a_sender_may_start_its_timestamps_elsewhere_than_at_its_sid():
    sender = Sender(IDENTITY, SystemId.I, join(5, 6))
    assert build(sender.sse(0x0202, 3)) == reference.sse(X, 0x0202, 3, reference.step((5, 6), 3))
