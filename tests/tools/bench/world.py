"""The bench's station and our own daemon as its neighbour, joined in simulated time."""

from cbtc_ci_link.service.daemon.status import build_status
from cbtc_ci_link.tools.bench.station import BenchStation
from tests.support import reference
from tests.support.stations import GREEN, pair, settings_of
from tests.tools.conform.world import OurDaemon

TIMEOUT_S = 3.0
PERIOD_S = 0.25
_STEP_S = 0.02


class World:
    """X is on the bench. Its neighbour Y has one system, and sends green."""

    def __init__(self, systems=2, far_link=None, **link):
        ours, theirs = pair((systems, 1), **link)
        theirs["neighbours"]["X"] |= far_link or {}
        self.now = 0.1
        self.station = BenchStation(settings_of(ours), self.now, 5000)
        self.far = OurDaemon(settings_of(theirs)[0], "main", GREEN)
        self.sent = []
        """Each datagram that has left the bench, with its time and its channel."""

    def run(self, seconds, page=True, is_use=False):
        """With `page`, a page asks for news all the time."""
        end = self.now + seconds
        while self.now < end:
            self.now += _STEP_S
            if page:
                self.station.note_request(self.now, is_use)
            self.station.advance(self.now)
            self.far.advance(self.now)
            self._exchange()
        return self

    def sleep(self, seconds):
        """The bench's computer does nothing at all."""
        end = self.now + seconds
        while self.now < end:
            self.now += _STEP_S
            self.far.advance(self.now)
            self.far.take()

    def _exchange(self):
        for channel, data in self.far.take():
            self.station.receive(self.now, channel.remote, tuple(channel.local), data)
        for channel, data in self.station.out:
            self.sent.append((self.now, channel, data))
            self.far.receive(self.now, channel.remote, tuple(channel.local), data)
        self.station.out.clear()

    def patch(self, **request):
        """As `PATCH /api/state` does. From then on `sent` has only what is new."""
        self.station.note_request(self.now, True)
        self.station.apply(self.now, self.station.read_change(self.now, request))
        self.sent.clear()
        return self

    def green(self):
        """Bring the link up, with S1 green at the far end."""
        self.patch(send=GREEN).run(2)
        assert self.far_aspect == "green"
        return self

    def rsds(self):
        return [data for _, _, data in self.sent if reference.is_rsd(data)]

    def aspects(self):
        """The code of S1's aspect in each RSD: the byte after the count of the message of type 0x0204."""
        return [data[data.index(b"\2\4\0\0\1", 51) + 5] for data in self.rsds()]

    @property
    def far_status(self):
        return build_status(self.far.core, self.now)

    @property
    def far_link(self):
        return self.far_status.neighbours["X"]

    @property
    def far_aspect(self):
        return self.far_link.receive["signals"]["S1"]["aspect"]

    @property
    def reaction(self):
        return self.station.neighbour.reaction(self.now)
