"""Any input parses, or gives the parser's one documented error."""

import json
import zlib
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cbtc_ci_link.kernel.link.heartbeat import parse_heartbeat
from cbtc_ci_link.kernel.messages.codec import Codec
from cbtc_ci_link.kernel.messages.layout import Device, Layout, MessageLayout
from cbtc_ci_link.kernel.messages.packet import read_body, read_header
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.kernel.rejection import Rejection
from cbtc_ci_link.kernel.rssp.frames import build, parse
from cbtc_ci_link.service.interlocking.lines import LineParser
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder, StateError
from tests.support.bench import Bench, body
from tests.support.reference import sealed
from tests.support.stations import GREEN, pair, settings_of

pytestmark = pytest.mark.search

SETTINGS = settings_of(pair()[0])[0]
_BENCH = Bench().run(answers=False)
FRAMES = [_BENCH.rsd(), _BENCH.sse(), _BENCH.ssr()]


@st.composite
def mutated(draw, seeds):
    data = bytearray(draw(st.sampled_from(seeds)))
    for _ in range(draw(st.integers(0, 4))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.sampled_from((0, 1, 1, 1, 1, 9)))] = draw(st.binary(max_size=2))
    return bytes(data)


@given(st.binary() | mutated(FRAMES) | mutated([frame[:-2] for frame in FRAMES]).map(sealed))
def test_frames(datagram):
    with suppress(Rejection):
        frames = parse(datagram)
        assert sum(len(build(frame)) for frame in frames) == len(datagram)


@given(st.binary() | mutated([FRAMES[0][20:-2]]))
def test_packets(packet):
    codec = Codec(SETTINGS.links[0].receive)
    with suppress(Rejection):
        read_header(packet)
        assert codec.decode(read_body(packet)).state.keys() == codec.safe.state.keys()


@pytest.mark.parametrize("profile", PROFILES.values(), ids=PROFILES)
@given(data=st.data())
def test_messages_of_every_type(profile, data):
    devices = tuple(Device(name) for name in "abc")
    codec = Codec(Layout(profile, tuple(MessageLayout(t, () if t.opaque else devices, 4) for t in profile.types)))
    with suppress(Rejection):
        state, illegal, _ = codec.decode(data.draw(mutated([codec.safe.body])))
        assert all(state[kind][name] == codec.safe.state[kind][name] for kind, name, *_ in illegal)


@given(
    st.binary()
    | mutated([Bench(data=pair(systems=(2, 2))[0]).sent[0][2][:-4]]).map(lambda b: b + zlib.crc32(b).to_bytes(4))
)
def test_heartbeats(datagram):
    with suppress(Rejection):
        assert abs(parse_heartbeat(datagram).phase_s) < 1


WORDS = st.sampled_from(["role", "main", "send", "Y", "signals", "S1", "aspect", "green", "vendor_data", "\ud800"])
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
)
NESTS = (
    lambda v: v,
    lambda v: {"role": v},
    lambda v: {"role": "main", "clock": v},
    lambda v: {"role": "main", "under_test": v},
    lambda v: {"role": "main", "send": v},
    lambda v: {"role": "main", "send": {"Y": v}},
    lambda v: {"role": "main", "send": {"Y": {"signals": {"S1": {"aspect": v}}, "vendor_data": v}}},
)
LINES = [json.dumps({"role": "main", "send": {"Y": GREEN}}).encode(), b"[" * 10**5, b"1" * 10**4, b'{"a":' * 3000]


@given(
    st.binary() | mutated(LINES) | st.builds(lambda nest, v: json.dumps(nest(v)).encode(), st.sampled_from(NESTS), JSON)
)
def test_provider_lines(line):
    with suppress(StateError):
        parsed = LineParser(SETTINGS).parse(line)
        snapshot = SnapshotEncoder(SETTINGS).encode(parsed.role, parsed.send)
        assert snapshot.role == json.loads(line.decode("utf-8-sig"))["role"]


@given(
    mutated([body()]), st.dictionaries(st.sampled_from(["sequence", "echo", "at_receipt"]), st.integers(0, 2**32 - 1))
)
def test_a_link_survives_any_packet_under_a_good_safety_code(content, header):
    bench = Bench(data=None).run(3)
    bench.run(body=content, **header)
    assert bench.latest.valid_until is None or bench.latest.valid_until <= bench.now + 3
    assert bench.run(3).state == "up"
