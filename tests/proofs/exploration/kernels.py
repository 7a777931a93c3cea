"""Real kernels as values: each distinct state has a number, and each step from it is run only once."""

import copyreg
import io
import pickle
from dataclasses import dataclass
from functools import cache
from hashlib import blake2b

from cbtc_ci_link.kernel.link.events import Agreement, Transmit, Update
from cbtc_ci_link.kernel.link.reception import PacketChecker
from cbtc_ci_link.kernel.link.settings import ChannelAddress, LinkSettings, SystemSettings
from cbtc_ci_link.kernel.link.system import System
from cbtc_ci_link.kernel.link.twin import Twin
from cbtc_ci_link.kernel.messages.codec import Codec
from cbtc_ci_link.kernel.messages.profiles import Profile
from cbtc_ci_link.kernel.rssp.connection import Sender
from cbtc_ci_link.kernel.rssp.frames import Identity, Role, SystemId
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder

_constants, _numbers = [], {}


def _constant(number):
    return _constants[number]


def _by_reference(key):
    """For what never changes. It is most of a kernel, and need not be copied."""

    def reduce(value):
        if (number := _numbers.get(key(value))) is None:
            number = _numbers[key(value)] = len(_constants)
            _constants.append(value)
        return _constant, (number,)

    return reduce


_REDUCERS = copyreg.dispatch_table | {
    SystemSettings: _by_reference(id),
    LinkSettings: _by_reference(id),
    ChannelAddress: _by_reference(lambda route: route),
    Profile: _by_reference(id),
    Codec: _by_reference(lambda codec: codec.safe.body),
    Identity: _by_reference(lambda identity: identity),
    **{kind: _by_reference(id) for kind in (Role, SystemId, Agreement)},
}
# These only remember a calculation, so states that differ in nothing else behave alike.
_WITHOUT_CACHES = _REDUCERS | {
    **dict.fromkeys((PacketChecker, Sender), lambda _: (tuple, ())),
    Twin: lambda twin: (tuple, ([value for key, value in vars(twin).items() if key != "_links"],)),
    System: lambda system: (tuple, ([v for k, v in vars(system).items() if k not in ("_by_source",)],)),
}


@dataclass
class _Draw:
    cycle: int

    def __call__(self):
        return self.cycle


def _pickled(system, canonical):
    file = io.BytesIO()
    pickler = pickle.Pickler(file, pickle.HIGHEST_PROTOCOL)
    pickler.dispatch_table = _WITHOUT_CACHES if canonical else _REDUCERS
    pickler.fast = canonical  # Without a memo, equal states give equal bytes.
    pickler.dump(system)
    return file.getvalue()


class Kernels:
    """Each step gives the new state's number, the datagrams as (from, to, bytes), and the updates."""

    def __init__(self, settings):
        self.settings = settings
        self._states, self._by_hash = [], {}
        self._encoders = [SnapshotEncoder(own) for own in settings]
        routes = [(*own.twin, *own.links[0].channels) for own in settings]
        self._listeners = {route.local: index for index, own in enumerate(routes) for route in own}
        self._routes = {(self._listeners[r.remote], index): r for index, own in enumerate(routes) for r in own}
        self.start, self.tick, self.receive = cache(self._start), cache(self._tick), cache(self._receive)

    def __len__(self):
        return len(self._states)

    def _start(self, index, now, cycle):
        system = System(self.settings[index], _Draw(cycle))
        return self._outcome(index, system, system.begin(now))

    def _tick(self, index, state, now, role, token):
        system = pickle.loads(self._states[state])
        snapshot = self._encoders[index].encode(role, {self.settings[index].links[0].name: {"vendor_data": token}})
        return self._outcome(index, system, system.provide(now, snapshot, now) + system.advance(now))

    def _receive(self, index, state, now, sender, datagram):
        system, route = pickle.loads(self._states[state]), self._routes[sender, index]
        return self._outcome(index, system, system.receive(now, route.local, route.source, datagram))

    def _outcome(self, index, system, events):
        digest = blake2b(_pickled(system, canonical=True), digest_size=16).digest()
        if (number := self._by_hash.get(digest)) is None:
            number = self._by_hash[digest] = len(self._states)
            self._states.append(_pickled(system, canonical=False))
        sent = [event for event in events if isinstance(event, Transmit)]
        datagrams = tuple((index, self._listeners[route.remote], data) for routes, data in sent for route in routes)
        updates = [event for event in events if isinstance(event, Update)]
        return number, datagrams, tuple((update.receive["vendor_data"], update.valid_until) for update in updates)
