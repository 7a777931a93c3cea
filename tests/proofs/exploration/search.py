"""The search. A tick is half a period: station X begins its cycles on even ticks, and station Y on odd ones.

Before time may move on, each datagram that is under way is delivered, in any order. Each departure from that is one
fault: a datagram dropped, delayed or duplicated (it or its copy then comes at any later moment), all that a station
sends to its neighbour slowed down, a restart, or a system's change of role.

What happens to different systems within a tick gives the same state in any order, unless one answers another. So the
systems that may answer something move first, and then the others one by one. That leaves out only states in the middle
of a tick: each system still meets each order of its own events, and each tick ends in the same states.
"""

from functools import cache
from math import inf
from typing import NamedTuple

from tests.proofs.exploration.kernels import Kernels
from tests.support.stations import pair, settings_of

PERIOD, TICK, TIMEOUT = 0.25, 0.125, 0.75
SLOWED_BY_TICKS = (4, 11)
FAULTS = ("drop", "delay", "duplicate", "slow", "restart", "switch-over")
_STANDBY_TOKEN = "ee"


class Bound(NamedTuple):
    systems: tuple
    """How many X and Y have."""
    ticks: int
    faults: int
    calm_ticks: int = 0
    """At first there is no fault, so that the search spends its depth on a link that is up."""
    kinds: tuple = FAULTS
    one_start: bool = False
    """In the calm ticks only one order of deliveries is followed."""


class State(NamedTuple):
    tick: int
    faults_left: int
    kernels: tuple
    roles: tuple
    newest: tuple
    """For each system, the tick on which the newest value that it has read was sent."""
    valid_until: tuple
    underway: tuple = ()
    held: tuple = ()
    slowed: tuple = ()
    """(tick on which it is due, datagram)"""
    slowness: tuple = (0, 0)


class Result(NamedTuple):
    states: int
    kernel_states: int
    live_endings: int
    """States at the bound in which every system reads its neighbour's data."""


class Breach(AssertionError):
    pass


def random_counter(index, tick):
    """Stands for a draw: whatever it gives is far from every other run's, and may be below or above."""
    return [2**29 + sign * (1 + index + 4 * tick) * 10**5 for sign in (1, -1)]


def wall_clock_counter(index, tick):
    """The earlier design. The host's clock is right, or starts from the same time at every boot."""
    return [1000 + tick // 2, 1000]


def _put(values, index, value):
    return (*values[:index], value, *values[index + 1 :])


def _each_for(receivers, datagrams):
    """Each datagram for one of these systems, and the others without it."""
    for at, datagram in enumerate(datagrams):
        if datagram[1] in receivers:
            yield datagram, datagrams[:at] + datagrams[at + 1 :]


class Search:
    def __init__(self, bound, counter=random_counter, judge_order=True, reduced=True):
        only_token = {"vendor_data": {"max_bytes": 1}}
        files = pair(bound.systems, timeout_ms=round(TIMEOUT * 1000), send=only_token, receive=only_token)
        for data in files:  # One network: a duplicate does what a second would.
            (link,) = data["neighbours"].values()
            for side in (link["local"], link["remote"], data["station"].get("twin", {})):
                for addresses in side.values():
                    del addresses["B"]
        self._bound, self._counter, self._judge_order = bound, counter, judge_order
        self._reduced, self._may_answer = reduced, cache(self._may_answer)
        self._kernels = Kernels([settings for data in files for settings in settings_of(data)])
        self._stations = ["XY".index(settings.name) for settings in self._kernels.settings]

    def run(self):
        """Raises `Breach`, with the steps that lead to it."""
        count = len(self._stations)
        roles = tuple("main" if settings.system == "I" else "standby" for settings in self._kernels.settings)
        state = State(-1, self._bound.faults, (None,) * count, roles, (-1,) * count, (inf,) * count)
        for index, station in enumerate(self._stations):
            state = self._started(state, index, station, self._counter(index, 0)[0])
        seen, live_endings, path = {state}, 0, [("start", self._steps(state))]
        while path:
            try:
                step, state = next(path[-1][1], (None, None))
            except Breach as breach:
                raise Breach(f"{breach}, after: {', '.join(_told(step) for step, _ in path)}") from None
            if state is None:
                path.pop()
            elif state not in seen:
                seen.add(state)
                has_ended = state.tick == self._bound.ticks and not state.underway
                live_endings += has_ended and inf not in state.valid_until
                path.append((step, self._steps(state)))
        return Result(len(seen), len(self._kernels), live_endings)

    def _systems_to_move(self, state):
        if not self._reduced or not state.underway:
            return range(len(self._stations))
        answering = []
        for index, kernel in enumerate(state.kernels):
            coming = frozenset(datagram for datagram in state.underway + state.held if datagram[1] == index)
            if not isinstance(kernel, tuple) and self._may_answer(kernel, state.tick, coming):
                answering.append(index)
        receivers = {receiver for _, receiver, _ in state.underway}
        return answering if receivers.intersection(answering) else sorted({*answering, min(receivers)})

    def _may_answer(self, kernel, tick, coming):
        """Whether these datagrams make a system send anything, in any order and however often each comes."""
        seen, unexplored = {kernel}, [kernel]
        while unexplored:
            before = unexplored.pop()
            for sender, index, data in coming:
                after, datagrams, _ = self._kernels.receive(index, before, tick * TICK, sender, data)
                if datagrams:
                    return True
                if after not in seen:
                    seen.add(after)
                    unexplored.append(after)
        return False

    def _steps(self, state):
        if self._bound.one_start and state.tick < self._bound.calm_ticks and state.underway:
            datagram, *rest = state.underway
            yield ("deliver", datagram), self._delivered(state._replace(underway=tuple(rest)), datagram)
            return
        moving = self._systems_to_move(state)
        for datagram, rest in _each_for(moving, state.underway):
            yield ("deliver", datagram), self._delivered(state._replace(underway=rest), datagram)
        for datagram, rest in _each_for(moving, state.held):
            yield ("release", datagram), self._delivered(state._replace(held=rest), datagram)
        if not state.underway and state.tick < self._bound.ticks:
            yield "tick", self._ticked(state)
        if state.faults_left and state.tick >= self._bound.calm_ticks:
            yield from self._faults(state._replace(faults_left=state.faults_left - 1), moving)

    def _faults(self, state, moving):
        kinds = self._bound.kinds
        for datagram, rest in _each_for(moving, state.underway):
            held = tuple(sorted((*state.held, datagram)))
            if "drop" in kinds:
                yield ("drop", datagram), state._replace(underway=rest)
            if "delay" in kinds:
                yield ("delay", datagram), state._replace(underway=rest, held=held)
            if "duplicate" in kinds:
                yield ("duplicate", datagram), state._replace(held=held)
        for station in (0, 1) if "slow" in kinds and not state.underway else ():
            for ticks in (0,) if state.slowness[station] else SLOWED_BY_TICKS:
                yield f"slow {'XY'[station]} by {ticks}", state._replace(slowness=_put(state.slowness, station, ticks))
        for index in moving:
            station = self._stations[index]
            for cycle in self._counter(index, state.tick + 1) if "restart" in kinds else ():
                yield f"restart {index} at {cycle}", self._started(state, index, state.tick + 1, cycle)
            if "switch-over" in kinds and self._bound.systems[station] == 2 and not state.underway:
                other = {"main": "standby", "standby": "main"}
                both = tuple(other[r] if s == station else r for r, s in zip(state.roles, self._stations, strict=True))
                yield "switch-over", state._replace(roles=both)
                yield (
                    f"{index} alone changes role",
                    state._replace(roles=_put(state.roles, index, other[state.roles[index]])),
                )

    def _started(self, state, index, tick, cycle):
        """It is down until that tick, and then begins its first cycle."""
        kernels = _put(state.kernels, index, (tick, cycle))
        return state._replace(kernels=kernels, valid_until=_put(state.valid_until, index, inf))

    def _ticked(self, state):
        tick = state.tick + 1
        due = tuple(datagram for when, datagram in state.slowed if when == tick)
        state = state._replace(tick=tick, underway=due, slowed=tuple(item for item in state.slowed if item[0] > tick))
        for index, role in enumerate(state.roles):
            if isinstance(kernel := state.kernels[index], tuple):
                if kernel[0] > tick:
                    continue
                kernel = self._kernels.start(index, tick * TICK, kernel[1])[0]
            token = f"{tick:02x}" if role == "main" else _STANDBY_TOKEN
            state = self._after(state, index, self._kernels.tick(index, kernel, tick * TICK, role, token))
            if state.valid_until[index] <= tick * TICK:
                raise Breach(f"system {index} is still up though its data has run out")
        return state

    def _delivered(self, state, datagram):
        sender, index, data = datagram
        if isinstance(kernel := state.kernels[index], tuple):
            return state
        return self._after(state, index, self._kernels.receive(index, kernel, state.tick * TICK, sender, data))

    def _after(self, state, index, outcome):
        kernel, datagrams, updates = outcome
        newest, valid_until = state.newest[index], state.valid_until[index]
        for token, until in updates:
            valid_until = inf if until is None else until
            if token == _STANDBY_TOKEN or (token and until is None):
                raise Breach(f"system {index} reads a standby's value, or a value on a safe link")
            if token:
                sent = int(token, 16)
                if (age := until - sent * TICK) > TIMEOUT + 2 * PERIOD:
                    raise Breach(f"system {index} may use a value until an age of {age} s")
                if sent < newest and self._judge_order:
                    raise Breach(f"system {index} reads the value of tick {sent} after that of tick {newest}")
                newest = sent
        underway, slowed = state.underway, state.slowed
        for datagram in datagrams:
            station = self._stations[index]
            if (ticks := state.slowness[station]) and self._stations[datagram[1]] != station:
                slowed = tuple(sorted((*slowed, (state.tick + ticks, datagram))))
            else:
                underway = tuple(sorted((*underway, datagram)))
        return state._replace(
            kernels=_put(state.kernels, index, kernel),
            newest=_put(state.newest, index, newest),
            valid_until=_put(state.valid_until, index, valid_until),
            underway=underway,
            slowed=slowed,
        )


def _told(step):
    if isinstance(step, str):
        return step
    verb, (sender, receiver, data) = step
    return (
        f"{verb} {({0x80: 'RSD', 0x81: 'RSD', 0x90: 'SSE', 0x91: 'SSR'}).get(data[1], 'heartbeat')} {sender}>{receiver}"
    )
