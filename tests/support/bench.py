"""One real core in simulated time, facing a neighbour that is made of the reference implementation alone."""

from itertools import count

from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.daemon.status import build_status
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder
from tests.support import reference
from tests.support.reference import NO_ECHO, message
from tests.support.stations import CONSTANTS, DATA_VERSION, IDS, pair, settings_of

PERIOD = 0.25
FAR_PHASE = 0.1
"""The neighbour's cycles begin this long after ours."""


def body(g1="9af1", g2="99f1", s1="1455", vendor=""):
    """By default G1 is clear and S1 green, in the codes of CTCS-2 tables 5 to 7."""
    parts = ((0x0202, "02" + g1 + g2), (0x0204, "01" + s1), (0x020C, vendor))
    return b"".join(message(code, bytes.fromhex(content)) for code, content in parts)


SAFE_BODY = body(g1="99f1", s1="0055")


class Observed:
    """What came out of one system."""

    def __init__(self):
        self.sent, self.updates, self.events, self._sses = [], [], [], []

    def take(self, now, out):
        self.sent += [(now, route, data) for routes, data in out.datagrams for route in routes]
        self._sses += [data for _, data in out.datagrams if data[1] == 0x90]
        self.updates += [(now, update) for update in out.updates]
        self.events += [(now, event.name, event.fields) for event in out.events]

    def frames(self, *kinds, channel="I/A"):
        return [data for _, route, data in self.sent if data[1] in kinds and str(route) == channel]

    def rsds(self, channel="I/A"):
        return self.frames(0x80, 0x81, channel=channel)

    def sses(self):
        return self._sses

    def times(self, event, **fields):
        return [now for now, name, given in self.events if name == event and fields.items() <= given.items()]

    def events_of(self, event):
        return [fields for _, name, fields in self.events if name == event]

    def last_rejection(self):
        return "{reason}|{subject}|{expected}|{received}".format(**self.events_of("rejected")[-1])

    def tokens(self):
        """Each vendor_data handed on, in order, without repeats in a row."""
        all_tokens = [update.receive["vendor_data"] for _, update in self.updates if update.state == "up"]
        return [token for index, token in enumerate(all_tokens) if not index or token != all_tokens[index - 1]]

    @property
    def latest(self):
        return self.updates[-1][1]

    @property
    def state(self):
        return self.latest.state

    def status(self):
        return build_status(self.core, self.now).as_json()

    def link(self):
        return next(iter(self.status()["neighbours"].values()))

    @property
    def valid_until(self):
        return self.core.kernel.links[0].reception.valid_until

    def alarms(self):
        return {alarm["alarm"]: alarm for alarm in self.status()["alarms"]}


class Bench(Observed):
    def __init__(self, cycle=1000, far_cycle=5000, data=None, **link):
        super().__init__()
        self.settings = settings_of(data or pair(systems=(1, 2), **link)[0])[0]
        self.routes = {str(route): route for route in self.settings.links[0].channels}
        self.far = CONSTANTS["Y"]
        self.header = {"kind": 0x0626, "source": IDS["Y"], "target": IDS["X"], "data_version": DATA_VERSION}
        self.header |= {"period": 250, "protocol": 1}
        self.body = body()
        self.now = 0.0
        self.ticks = 1
        """Of the neighbour's RSSP-I counter in each of its cycles."""
        self.restart_far(far_cycle)
        self._answered = 0
        draws = count(cycle, 10**6)
        self.core = Core(self.settings, lambda: next(draws))
        self.call(Core.begin)
        self.wait(0)

    def restart_far(self, cycle, timestamps=(0x12345678, 0x9ABCDEF1)):
        self._far_offset = cycle - self._far_index()
        self._timestamps = {cycle: timestamps}

    def _far_index(self, now=None):
        return int(((self.now if now is None else now) - FAR_PHASE + 1e-6) // PERIOD) + 1

    def far_cycle(self, now=None):
        return self._far_offset + self._far_index(now)

    def timestamps(self, cycle):
        for missing in range(max(self._timestamps), cycle):
            self._timestamps[missing + 1] = reference.step(self._timestamps[missing], self.ticks)
        return self._timestamps[cycle]

    def call(self, method, *arguments):
        method(self.core, self.now, *arguments)
        self.take(self.now, self.core.out)
        self.core.out.clear()

    def wait(self, seconds):
        end = self.now + seconds
        while self.core.deadline <= end:
            self.now = max(self.now, self.core.deadline)
            self.call(Core.advance)
        self.now = end

    def next_far_cycle(self):
        self.wait(FAR_PHASE + self._far_index() * PERIOD - self.now)

    def provide(self, state, role="main", age=0):
        self.call(Core.provide, SnapshotEncoder(self.settings).encode(role, {"Y": state}), self.now - age)

    def rsd(self, body=None, system="I", role=1, cycle=None, echo_age=0.0, packet=None, **header):
        """The neighbour's frame of this cycle. It echoes our last RSD, or the one that it had `echo_age` ago."""
        cycle = self.far_cycle() if cycle is None else cycle
        heard = next((t, d) for t, _, d in reversed(self.sent) if reference.is_rsd(d) and t <= self.now - echo_age)
        fields = self.header | {
            "sequence": _fold(cycle),
            "echo": reference.header_of(heard[1])["sequence"],
            "at_receipt": _fold(self.far_cycle(heard[0] + echo_age)),
        }
        packet = reference.packet(self.body if body is None else body, **fields | header) if packet is None else packet
        return reference.rsd(
            self.far, 0x0101, cycle * self.ticks, self.timestamps(cycle), packet, role, 0x80 + (system == "II")
        )

    def blind(self, **more):
        return self.rsd(**{"echo": NO_ECHO, "at_receipt": NO_ECHO} | more)

    def sse(self):
        return reference.sse(self.far, 0x0101, self.far_cycle(), self.timestamps(self.far_cycle()))

    def ssr(self, request=None):
        cycle = self.far_cycle()
        return reference.ssr(self.far, request or self.sses()[-1], cycle * self.ticks, self.timestamps(cycle))

    def give(self, datagram, *channels):
        for channel in channels or ("I/A",):
            self.call(Core.receive, self.routes[channel].local, tuple(self.routes[channel].source), datagram)

    def run(self, cycles=1, main="I", standby="II", networks="AB", answers=True, make=None, **frame):
        """The neighbour behaves for some cycles."""
        for _ in range(cycles):
            self.next_far_cycle()
            if standby:
                self.give(self.rsd(body(vendor="ee"), standby, role=2), *(f"{standby}/{n}" for n in networks))
            if main:
                self.give((make or self.rsd)(system=main, **frame), *(f"{main}/{n}" for n in networks))
                if answers and len(self.sses()) > self._answered:
                    self._answered = len(self.sses())
                    self.give(self.ssr(), *(f"{main}/{n}" for n in networks))
        return self

    def up(self, cycles=30):
        self.run(cycles)
        assert self.state == "up"
        self.core.health.links["Y"].rejected.clear()
        return self

    @property
    def rejected(self):
        return self.link()["rejected"]


def _fold(cycle):
    return (cycle - 1) % (2**31 - 1) + 1
