"""One system, and a twin that is a script: the heartbeat's bytes, and its limits to the moment."""

import struct
import zlib
from hashlib import blake2b

import pytest

from cbtc_ci_link.kernel.link.events import Transmit
from cbtc_ci_link.kernel.link.heartbeat import parse_heartbeat
from cbtc_ci_link.kernel.link.system import System
from cbtc_ci_link.service.daemon.core import Core
from tests.support import reference
from tests.support.bench import Bench
from tests.support.stations import CONSTANTS, DATA_VERSION, IDS, changed, pair

X = changed(pair(systems=(2, 2))[0], "neighbours.Y.receive", {"misc": ["同意"], "city_data": {"max_bytes": 2}})
X = changed(X, "neighbours.Y.send", {})
FIXED = struct.Struct(">4sII?qdddd")
COMPARES_LIFETIMES = 0x43495433


def fingerprint(name="Y", far_id=IDS["Y"]):
    """Twins of different releases compare these, so this is the format."""
    ends = [
        (station, c.address, c.sid[0] | c.sid[1] << 32, c.dataver[0] | c.dataver[1] << 32)
        for station, c in ((IDS["X"], CONSTANTS["X"]), (far_id, CONSTANTS["Y"]))
    ]
    receive = "[(523, 2, []), (775, 0, [('\\u540c\\u610f', {'value': 'low'}, [])])]"
    return blake2b(
        f"('{name}', 250, {ends}, (1574, {DATA_VERSION}, 1), [], {receive})".encode(), digest_size=8
    ).digest()


def sealed(body):
    return body + zlib.crc32(body).to_bytes(4)


class Scripted(Bench):
    def __init__(self, data=X, cycle=1000):
        super().__init__(cycle, data=data)
        self.body = reference.message(0x20B, b"") + reference.message(0x307, b"\x01\xfe")
        self._stamp = 0

    def beats(self):
        return [(now, data) for now, route, data in self.sent if route == self.settings.twin[0]]

    def echoed(self):
        """The stamp that our last heartbeat echoes, and for how long we held it."""
        return FIXED.unpack_from(self.beats()[-1][1])[-2:]

    def hear(self, at, round_trip=0.0, main=True, lead=0.0, tail=None, stamp=None, held=None, **more):
        """The twin's cycles begin `lead` before those of a counter that was 1000 at time 0."""
        self.wait(at - self.now)
        sent_at, ours = next(beat for beat in reversed(self.beats()) if beat[0] <= at - round_trip)
        cycle, phase = divmod(at - round_trip / 2 + lead, 0.25)
        self._stamp = self._stamp + 1 if stamp is None else stamp
        times = phase, self._stamp, FIXED.unpack_from(ours)[6], at - round_trip - sent_at if held is None else held
        fixed = FIXED.pack(b"CIT1", IDS["X"], more.get("outline", 0), main, 1000 + int(cycle), *times)
        usual = (
            b"\0"
            + more.get("link", fingerprint())
            + struct.pack(">HH??", 1, 250, more.get("withholds"), True)
            + b"CIT2"
        )
        self.last = sealed(fixed + (usual if tail is None else tail))
        return self.again(more.get("network", 0))

    def again(self, network=0):
        route = self.settings.twin[network]
        self.call(type(self.core).receive, route.local, route.remote, self.last)
        return self

    def lead(self):
        status = self.status()
        return (status["cycle"] - 1000) * 0.25 - status["cycle_began"]

    def withholds(self):
        self.wait(0.25)
        return self.beats()[-1][1][-10] == 1


def with_links(count):
    others = {
        f"N{n}": X["neighbours"]["Y"] | {"id": n, "remote": {"I": {"A": f"127.0.1.{n}:9000", "B": f"127.0.2.{n}:9000"}}}
        for n in range(1, count)
    }
    return changed(X, "neighbours", others | X["neighbours"]), [
        *(fingerprint(f"N{n}", n) for n in range(1, count)),
        fingerprint(),
    ]


@pytest.mark.parametrize(("count", "links_up"), [(1, b"\1"), (8, b"\x80"), (9, b"\0\1")])
def test_the_bytes_of_a_heartbeat(count, links_up):
    data, fingerprints = with_links(count)
    bench = Scripted(data)
    bench.routes = {str(route): route for route in bench.settings.links[-1].channels}
    bench.provide({}, "main")
    bench.run(6).hear(1.5, main=False, stamp=77.0, tail=tail_of(fingerprints)).wait(0.125)
    fixed = FIXED.pack(b"CIT1", IDS["X"], COMPARES_LIFETIMES, True, 1006, 0.125, 251.625, 77.0, 0.125)
    assert bench.beats()[-1] == (
        1.625,
        sealed(fixed + links_up + b"".join(fingerprints) + struct.pack(">HH??4s", count, 250, 0, 0, b"CIT2")),
    )
    assert [now for now, _ in bench.beats()[:4]] == [0, 0, 0.125, 0.375]  # The second says that it is now main.


def lifetime(timeout_ms=3000):
    return blake2b(f"('Y', {timeout_ms}, 250, 1000, 'safe')".encode(), digest_size=8).digest()


def with_lifetime(*given, withholds=False):
    """The tail that a current twin sends once it has heard us."""
    return b"\0" + fingerprint() + lifetime(*given) + struct.pack(">HH??4s", 1, 250, withholds, True, b"CIT3")


def as_sent(bench):
    """The outline of our next heartbeat, and what follows its one byte of links."""
    bench.wait(0.25)
    beat = bench.beats()[-1][1]
    return FIXED.unpack_from(beat)[2], beat[FIXED.size + 1 : -4]


FOR_0_2_0 = fingerprint() + struct.pack(">HH??4s", 1, 250, 0, 0, b"CIT2")
FOR_CURRENT = fingerprint() + lifetime() + struct.pack(">HH??4s", 1, 250, 0, 0, b"CIT3")
OUTLINE = zlib.crc32(b"(250, ['Y'])")


def test_each_release_of_twin_is_sent_what_it_can_read():
    bench = Scripted()
    assert as_sent(bench.hear(0.0, outline=OUTLINE, tail=b"")) == (OUTLINE, FOR_0_2_0)
    assert as_sent(bench.hear(0.25, outline=OUTLINE)) == (COMPARES_LIFETIMES, FOR_0_2_0)
    assert as_sent(bench.hear(0.5, outline=COMPARES_LIFETIMES, held=-1)) == (COMPARES_LIFETIMES, FOR_CURRENT)
    assert as_sent(bench.hear(0.75, outline=OUTLINE)) == (COMPARES_LIFETIMES, FOR_0_2_0)


@pytest.mark.parametrize("at", [0.0, 0.25])
def test_an_old_heartbeat_of_an_older_release_counts_only_once_the_twin_is_missed(at):
    bench = Scripted().hear(at, outline=COMPARES_LIFETIMES, tail=with_lifetime())
    assert as_sent(bench.hear(at + 0.75, outline=OUTLINE, tail=b"", held=-1)) == (COMPARES_LIFETIMES, FOR_CURRENT)
    assert as_sent(bench.hear(at + 1.0, outline=OUTLINE, tail=b"", held=-1)) == (OUTLINE, FOR_0_2_0)


def test_a_current_twin_agrees_only_once_it_has_sent_its_lifetimes():
    bench = Scripted().hear(0.0, outline=COMPARES_LIFETIMES)
    assert bench.withholds()
    assert "twin_differs" not in bench.alarms()
    assert not bench.hear(0.25, outline=COMPARES_LIFETIMES, tail=with_lifetime()).withholds()


@pytest.mark.parametrize(
    ("role", "twin", "withholds"),
    [
        ("main", {"main": False, "tail": with_lifetime(6000, withholds=True)}, False),
        ("main", {"main": False, "tail": with_lifetime(6000, withholds=True), "held": -1}, True),
        ("main", {"main": False, "tail": with_lifetime(6000)}, True),
        ("main", {"main": True, "tail": with_lifetime(6000, withholds=True)}, True),
        ("standby", {"main": False, "tail": with_lifetime(6000, withholds=True)}, True),
    ],
)
def test_with_other_lifetimes_a_start_carries_on_only_as_main_beside_a_standby_that_withholds(role, twin, withholds):
    bench = Scripted()
    bench.provide({}, role)
    assert bench.hear(0.0, outline=COMPARES_LIFETIMES, **twin).withholds() == withholds
    assert "twin_differs" in bench.alarms()


def tail_of(fingerprints, links_up=0):
    count = len(fingerprints)
    return (
        links_up.to_bytes((count + 7) // 8, "little")
        + b"".join(fingerprints)
        + struct.pack(">HH??4s", count, 250, 0, 1, b"CIT2")
    )


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("count", [8, 9])
def test_the_twins_links_are_read_bit_by_bit(count, released):
    data, fingerprints = with_links(count)
    bench, outline = Scripted(data), zlib.crc32(f"(250, {list(data['neighbours'])})".encode())
    up = 1 | 1 << count - 1
    for cycle in range(8):
        bench.hear(cycle / 4, tail=up.to_bytes(2, "little") if released else tail_of(fingerprints, up), outline=outline)
    assert [a["neighbour"] for a in bench.status()["alarms"] if a["alarm"] == "standby_link_down"] == ["N1", "Y"]


def test_the_first_links_bit_is_the_lowest_of_the_first_byte():
    assert parse_heartbeat(Scripted().hear(0.0, tail=tail_of([bytes(8)] * 9, 3)).last).links_up == 3


def test_stamps_start_from_the_counter_whatever_the_hosts_clock_says():
    system = System(Scripted().settings, lambda: 1000)
    system.begin(77.0)
    sent = [event.datagram for event in system.advance(77.0) if isinstance(event, Transmit)]
    assert FIXED.unpack_from(sent[0])[6] == 250


def test_a_heartbeat_of_the_first_release_with_no_link_up_ends_after_its_fixed_part():
    bench = Scripted().hear(0.0, tail=b"", outline=zlib.crc32(b"(250, ['Y'])"))
    assert bench.status()["twin"]["role"] == "main"
    assert not bench.withholds()


def test_what_is_no_heartbeat_or_our_own_is_named():
    bench = Scripted()
    for datagram, says in (
        (b"junk", "malformed|twin heartbeat|a heartbeat with a good checksum|4 bytes"),
        (bench.beats()[0][1], "address|twin heartbeat|the other system's|system I's own"),
    ):
        bench.last = datagram
        assert bench.again().last_rejection() == says


def test_the_newest_stamp_is_echoed_and_a_lower_one_only_after_a_silence():
    bench = Scripted()
    assert bench.echoed() == (0, -1)
    for at, stamp, echoed in (
        (1.0, 50, (50, 0.125)),
        (1.25, 50, (50, 0.375)),
        (1.375, 7, (7, 0.25)),
        (1.625, 8, (8, 0.25)),
        (1.875, 6, (8, 0.5)),
    ):
        bench.hear(at, stamp=stamp).wait(0.125 if at in (1.0, 1.25) else 0.25)
        assert bench.echoed() == echoed
    bench.wait(0.25)
    assert bench.echoed()[1] == 0.75
    bench.wait(0.25)
    assert bench.echoed()[1] == -1


@pytest.mark.parametrize(
    ("heartbeat", "believed"),
    [
        ({"round_trip": 0.25}, False),
        ({"round_trip": 0.2499}, True),
        ({"held": 0.125 + 0.009}, True),
        ({"held": 0.125 + 0.011}, False),
        ({"held": -0.001}, False),
        ({"round_trip": 0.125}, True),
    ],
)
def test_a_heartbeat_is_believed_with_a_round_trip_under_one_period(heartbeat, believed):
    assert (Scripted().hear(1.0, **heartbeat).status()["twin"]["state"] == "up") == believed


def test_a_heartbeat_that_a_later_one_has_overtaken_counts_for_its_network_alone():
    bench = Scripted().hear(1.0, main=False).hear(1.0, round_trip=0.125, network=1).hear(1.0, network=1)
    twin = bench.status()["twin"]
    assert twin["role"] == "standby"
    assert [channel["state"] for channel in twin["channels"]] == ["up", "up"]


@pytest.mark.parametrize(
    ("lead", "round_trip", "after"),
    [
        (0.009, 0, 0),
        (0.011, 0, 0.011),
        (-0.009, 0, 0),
        (-0.011, 0, -0.011),
        (0.029, 0.04, 0),
        (0.031, 0.04, 0.031),
        (-0.029, 0.04, 0),
        (-0.031, 0.04, -0.031),
        (100.1, 0.04, 100.1),
    ],
)
def test_a_standby_moves_its_cycles_once_they_are_certainly_10_ms_off(lead, round_trip, after):
    assert Scripted().hear(1.125, round_trip, lead=lead).lead() == pytest.approx(after, abs=1e-9)


@pytest.mark.parametrize(("lead", "next_at"), [(0.05, 1.2), (0.06, 1.19), (0.07, 1.43), (-0.18, 1.43), (100, 1.25)])
def test_after_adopting_the_next_cycle_is_at_most_a_quarter_period_early(lead, next_at):
    bench = Scripted().hear(1.125, lead=lead)
    bench.wait(0.5)
    assert next(now for now, _, data in bench.sent if now > 1.125 and reference.is_rsd(data)) == pytest.approx(next_at)
    told = {"cycle": 1000 + int((1.125 + lead) * 4), "shift_ms": round(lead * 1000)}
    assert bench.events_of("counter_adopted") == [told]
    assert bench.status()["missed_cycles"] == 0


@pytest.mark.parametrize("in_step", ["adopts", "stays in step"])
def test_the_minute_apart_runs_from_the_last_heartbeat_in_step_and_the_new_counter_keeps_the_phase(in_step):
    bench = Scripted().hear(1.125, lead=5)
    last = 1.125 if in_step == "adopts" else bench.hear(2.125, lead=5).now
    bench.now = last + 59.5
    bench.wait(0.875)
    assert bench.times("counter_drawn") == [last + 60]
    assert reference.counter_of(bench.rsds()[-1]) == 1_001_002
    assert bench.status()["cycle_began"] == bench.now
    bench.now += 70
    bench.wait(0)
    assert len(bench.times("counter_drawn")) == 1


def test_a_main_never_adopts_and_a_twin_in_step_ends_its_allowance_for_drift():
    bench = Scripted()
    bench.provide({}, "main")
    bench.now = 100.0
    assert bench.hear(100.125, lead=5).lead() == 0
    bench.restart_far(5000)
    bench.hear(100.375, main=False).up(8).run(echo_age=1)
    assert bench.valid_until - bench.now == pytest.approx(2.4 - 0.06 - 0.0005 * (bench.now - 100.375))


@pytest.mark.parametrize(
    ("heard_at", "twin_is_main", "role"), [(0.876, True, "standby"), (0.875, True, "main"), (1.2, False, "main")]
)
def test_a_main_without_a_snapshot_steps_down_while_its_twin_is_known_to_be_main(heard_at, twin_is_main, role):
    bench = Scripted()
    bench.wait(0.125)
    bench.provide({}, "main")
    bench.hear(0.875).hear(heard_at, main=twin_is_main).wait(1.25 - heard_at)
    assert bench.rsds()[-1][0] == (1 if role == "main" else 2)
    told = {"role": "standby", "detail": "there is no snapshot and the twin is main"}
    assert bench.events_of("role_changed")[1:] == [told] * (role == "standby")


OTHER = bytes(8)


def test_an_unconfirmed_heartbeat_can_raise_a_suspicion_but_never_end_one():
    assert Scripted().hear(0.0, held=-1).withholds()
    assert Scripted().hear(5.0, held=-1, link=OTHER).hear(5.25, held=-1).withholds()
    assert not Scripted().hear(5.0, held=-1).withholds()


@pytest.mark.parametrize(("at", "withholds"), [(0.5, True), (0.625, False)])
def test_once_the_twin_has_been_believed_an_unconfirmed_heartbeat_counts_only_just_after_a_start(at, withholds):
    assert Scripted().hear(0.0).hear(at, held=-1, link=OTHER).withholds() == withholds


@pytest.mark.parametrize("believed", [True, False])
@pytest.mark.parametrize("twin", [{"main": False}, {"main": True}, {"main": True, "withholds": True}])
def test_a_standbys_link_that_is_up_goes_safe_the_moment_that_the_files_differ(twin, believed):
    bench = Scripted().up(8).hear(2.0, held=None if believed else -1, link=OTHER, **twin)
    assert bench.times("link_safe") == [2.0]
    assert bench.state == "safe"
    assert bench.withholds()


@pytest.mark.parametrize(
    ("twin", "withholds"),
    [({"main": False}, False), ({"withholds": True}, False), ({"withholds": False}, True), ({"tail": b""}, True)],
)
def test_a_former_main_yields_only_to_a_main_that_works(twin, withholds):
    bench = Scripted().hear(0.0)
    bench.provide({}, "main")
    bench.hear(0.25, main=False, link=OTHER).provide({}, "standby")
    assert bench.hear(0.5, link=OTHER, **twin).withholds() == withholds


def test_every_link_that_differs_or_agrees_again_is_told():
    data, fingerprints = with_links(3)
    bench = Scripted(data).hear(0.0, tail=tail_of([OTHER] * 3))
    assert bench.withholds()
    assert len(bench.times("alarm_raised", alarm="twin_differs")) == 3
    bench.hear(0.25, tail=tail_of(fingerprints))
    assert not bench.withholds()
    assert len(bench.times("alarm_cleared", alarm="twin_differs")) == 3


@pytest.mark.parametrize("cause", ["no twin", "files agree", "reload"])
def test_a_far_switch_over_that_is_due_as_the_agreement_changes_is_made_then(cause):
    bench = Scripted() if cause == "no twin" else Scripted().hear(0.0, link=OTHER)
    bench.wait(0.5)
    for system in ("I", "II"):
        bench.give(bench.rsd(system=system), f"{system}/A")
    bench.now, bench.wait = 0.875, lambda _: None
    if cause == "files agree":
        bench.hear(0.875)
    elif cause == "reload":
        bench.call(Core.reconfigure, bench.settings)
    else:
        bench.call(Core.advance)
    assert bench.times("far_main_changed") == [0.5, 0.875]


def promoted():
    """Up, in step with its twin, and main since 2.0 with a snapshot that lasts."""
    bench = Scripted(changed(X, "provider", {"timeout_ms": 60_000})).hear(0.0).up(8).hear(2.0)
    bench.provide({}, "main")
    return bench


def first_echo(bench):
    """When the first cycle began whose echo is handed on from now."""
    since = bench.now
    bench.run(20)
    return next((update.echo.cycle - 1000) / 4 for now, update in bench.updates if now > since and update.echo)


@pytest.mark.parametrize(("heard_at", "first"), [(2.18, 2.25), (2.2, 2.5)])
def test_the_first_echo_is_of_a_cycle_that_the_twin_cannot_have_begun_before_it_stood_by(heard_at, first):
    assert first_echo(promoted().hear(heard_at, main=False)) == first


def test_beside_a_silent_twin_the_first_echo_is_of_the_cycle_ttimeout_and_three_periods_later():
    assert first_echo(promoted()) == 2.0 + 3.0 + 3 * 0.25


def test_the_twin_has_stood_by_since_its_first_heartbeat_that_says_so():
    assert first_echo(promoted().hear(2.125, main=False).hear(2.24, main=False)) == 2.25


def test_a_heartbeat_that_may_have_left_before_the_twin_was_last_main_does_not_show_that_it_stood_by():
    bench = promoted().hear(2.125, held=-1).hear(2.125, main=False)
    assert first_echo(bench) == 6.0  # TTimeOut and three periods later


@pytest.mark.parametrize(
    "lapse",
    [
        lambda bench: bench.call(Core.withdraw, "it left"),
        lambda bench: bench.provide({}, "standby"),
        lambda bench: bench.provide({}, "main", age=60),
    ],
    ids=["withdrawn", "standby", "too old"],
)
def test_after_the_shortest_lapse_a_silent_twin_may_have_taken_over(lapse):
    bench = promoted().hear(2.125, main=False)
    bench.wait(0.475)
    lapse(bench)
    bench.provide({}, "main")
    assert first_echo(bench) == 6.5  # TTimeOut and three periods later


def test_after_a_snapshot_has_run_out_a_silent_twin_may_have_taken_over():
    bench = promoted().hear(2.125, main=False)
    bench.provide({}, "main", age=59.75)
    bench.wait(0.475)
    bench.provide({}, "main")
    assert first_echo(bench) == 6.25


def test_an_unconfirmed_heartbeat_that_agrees_on_one_link_still_raises_a_suspicion_of_the_next():
    data, (first, _) = with_links(2)
    assert Scripted(data).hear(5.0, held=-1, tail=tail_of([first, OTHER])).withholds()


def test_no_link_waits_for_a_twin_that_is_missed():
    bench = Scripted(with_links(3)[0])
    bench.wait(1)
    for link in bench.status()["neighbours"].values():
        assert link["diagnosis"].startswith("nothing arrives")
