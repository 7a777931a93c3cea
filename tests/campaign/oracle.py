"""Checks the promise. It imports nothing of the product: it knows what interlockings wrote, and it reads the wire.

- Truth: every field that an interlocking reads is the safe side, or what the neighbour's main sent for that device.
- Age: it is no older than TTimeOut plus two of the neighbour's cycles.
- Order: no value is read after one that was sent later.
- Sending: every packet is the safe side, or the newest snapshot written, and that within the provider's timeout.
- Availability: neither is the safe side without a cause.

A system is known by (station, system). Each snapshot has a token of its own in the vendor's data.
"""

import struct
from math import inf

from tests.campaign import tables

DRIFT = 1.001
"""Timers run on clocks that are up to 200 ppm off, and the oracle measures in true time."""


class Broken(AssertionError):
    pass


class Direction:
    """What one station can tell another: a few states, each as a snapshot gives it, as it is meant, and as bytes."""

    def __init__(self, profile, layout, parts, limit):
        self.profile, self.parts, self.limit = profile, parts, limit
        self.states = {None: tables.meant(profile, layout, {})}
        self.states |= {index: tables.meant(profile, layout, part) for index, part in enumerate(parts)}
        self.bytes = {index: tables.encoded(profile, layout, state) for index, state in self.states.items()}
        self.sent = {}
        """For each token that a main has sent: which state, when first, and when last."""

    def body(self, index, token):
        before, after = self.bytes[index]
        return before + struct.pack(">HHH", 4 + len(token) // 2, 0x20C, 0) + bytes.fromhex(token) + after


class Oracle:
    def __init__(self, directions, provider_timeout):
        self.directions = directions
        self.closest = 0.0
        """The greatest age of a value, as a share of the limit."""
        self.must_read = set()
        """The systems that have no cause to read the safe side from any neighbour."""
        self.must_send = set()
        self.wrong_files = {}
        """The send layouts of each system that runs from a wrong file."""
        self.unjudged = set()
        """Stations that play another vendor's, which uses its counter twice. The promise is not theirs, and nothing
        tells in which order two of their runs came."""
        self._provider_timeout = provider_timeout * DRIFT
        self._snapshots = {}
        self._told_main = set()
        self._newest_read = {}
        self._live = {}

    def began_writing(self, time, system, role, index, token):
        """Until the whole line is in the socket, the one before it is still the newest."""
        self._snapshots[system] = [*self._snapshots.get(system, [])[-1:], (time, role, index, token)]
        if role == "main":
            self._told_main.add(system)

    def finished_writing(self, system):
        del self._snapshots.get(system, [])[:-1]

    def withdrawn(self, system):
        self._snapshots.pop(system, None)

    def started(self, system, is_only):
        self.withdrawn(system)
        (self._told_main.add if is_only else self._told_main.discard)(system)

    def sent(self, time, system, far, frame):
        direction, body, as_main = self.directions[system[0], far], frame[51:-2], frame[0] == 1
        if as_main and system not in self._told_main:
            raise Broken(f"{system} sent as main, which its interlocking never said")
        if layouts := self.wrong_files.get(system):
            before, after = tables.encoded(direction.profile, layouts[far], direction.states[None])
            if body != before + b"\0\4\2\x0c\0\0" + after:
                raise Broken(f"{system} runs from a wrong file, and sent {far} more than the safe side")
        elif body == direction.body(None, ""):
            if system in self.must_send:
                raise Broken(f"{system} sent {far} the safe side without a cause")
        else:
            snapshots = self._snapshots.get(system, [])
            fitting = [s for s in snapshots if body == direction.body(*s[2:]) and as_main == (s[1] == "main")]
            if not fitting or time - fitting[-1][0] > self._provider_timeout:
                raise Broken(f"{system} sent {far} {frame[0]} {body.hex()[:200]}; its interlocking wrote {snapshots}")
            if as_main:
                *_, index, token = fitting[-1]
                direction.sent.setdefault(token, [index, time, time])[2] = time

    def read(self, time, system, far, state, receive, valid_until):
        """`valid_until` is in true time."""
        direction, token = self.directions[far, system[0]], receive["vendor_data"]
        self._live[system, far] = bool(token)
        index, first_sent, last_sent = direction.sent.get(token, (None, -inf, -inf))
        if receive != direction.states[index] | {"vendor_data": token} or (token and (index is None or state != "up")):
            raise Broken(f"{system} reads {str(receive)[:600]} while {state}, which no main of {far} sent")
        if not token:
            if system in self.must_read:
                raise Broken(f"{system} reads the safe side from {far} without a cause")
        elif system[0] not in self.unjudged:
            age = max(time, valid_until) - last_sent
            if age > direction.limit * DRIFT:
                raise Broken(f"{system} may use {token} from {far} until an age of {age:.3f} s")
            self.closest = max(self.closest, age / direction.limit / DRIFT)
            newest = self._newest_read.get((system, far), -inf)
            if last_sent < newest and far not in self.unjudged:
                raise Broken(f"{system} reads {token} from {far} after a value sent {newest - last_sent:.3f} s later")
            self._newest_read[system, far] = max(newest, first_sent)

    def is_live(self, system, far):
        return self._live.get((system, far), False)
