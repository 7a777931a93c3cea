"""Checks the promise. It imports nothing of the product: it knows what providers wrote, and it reads the wire.

- Truth: every field that a provider reads is the safe side, or what the neighbour's main sent for that device.
- Age: it is no older than TTimeOut plus two of the neighbour's cycles, for as long as the provider may trust it.
- Order: no value is read after one that was sent later.
- Sending: every packet is the safe side, or the newest snapshot of a provider that is still connected, and that within
  the provider's timeout. Once another client has connected, a test tool's snapshots do not count.
- Echo: one that is later than a snapshot means that the neighbour has accepted that snapshot, or a later one.
- Reloads: a wrong or unfinished file is refused, and a right one is not.
- Alarms: `reload_refused` and `under_test` stand just while their cause does.
- Availability: nothing is the safe side, and no main lacks an echo, without a cause.

A system is known by (station, system), and a link by (system, neighbour). Each snapshot has a token of its own in the
vendor's data.
"""

import struct
from bisect import bisect_left
from collections import Counter, defaultdict
from itertools import count
from math import inf
from typing import NamedTuple

from tests.proofs.campaign import tables

DRIFT = 1.001
"""Timers run on clocks that are up to 200 ppm off, and the oracle measures in true time."""
EXEMPT_ECHOES = "untrue echoes that are exempt, since the twin was main unheard"
_ROUNDING_S = 2e-6
_NO_ECHO = 0xFFFFFFFF
_LAST_SEQUENCE = 2**31 - 1


class Broken(AssertionError):
    pass


class Snapshot(NamedTuple):
    time: float
    serial: int
    role: str
    index: int
    token: str


class Direction:
    """What one station can tell another: a few states, each as a snapshot gives it, as it is meant, and as bytes."""

    def __init__(self, profile, layout, parts, period):
        self.profile, self.layout, self.parts, self.period = profile, layout, parts, period
        self.states = {None: tables.meant(profile, layout, {})}
        self.states |= {index: tables.meant(profile, layout, part) for index, part in enumerate(parts)}
        self.short_safe_side = tables.meant(profile, tables.listed(layout, tables.Listing(short=True)), {})
        self.sent = {}
        """For each token that a main has sent: which state, when first, and when last."""
        self._bytes = {}

    def body(self, listing, index, token):
        if (listing, index) not in self._bytes:
            state = self.short_safe_side if listing.short else self.states[index]
            self._bytes[listing, index] = tables.encoded(self.profile, tables.listed(self.layout, listing), state)
        before, after = self._bytes[listing, index]
        return before + struct.pack(">HHH", 4 + len(token) // 2, 0x20C, 0) + bytes.fromhex(token) + after


class Provider:
    """What the oracle knows of one provider. `part` is `interlocking`, `second client` or `test tool`."""

    def __init__(self, system, part):
        self.system, self.part = system, part
        self.snapshots = []
        """Those that may be sent: the newest, and the one before it while the newest is not all in the socket."""
        self.unfinished = None
        self.written = []
        """When each snapshot was complete, and its serial."""
        self.has_spoken = False
        """Whether it has written a whole snapshot on a connection that is still open."""
        self.is_barred = False
        """Whether nothing that it writes on this connection may be sent."""
        self.heard = defaultdict(int)
        """The serial of the newest snapshot that each neighbour has accepted."""
        self.compared, self.newest_read, self.judged_echo, self.live, self.has_echo = {}, {}, {}, {}, {}


class Oracle:
    def __init__(self, directions):
        self.directions = directions
        self.closest = 0.0
        """The greatest age of a value, as a share of the limit."""
        self.counts = Counter()
        self.must_read = set()
        """The links that have no cause to read the safe side."""
        self.must_send = set()
        self.must_echo = set()
        self.wrong_files = set()
        """The systems that were started with a wrong file."""
        self.unjudged = set()
        """Stations that play another vendor's, which uses its counter twice. The promise is not theirs, and nothing
        tells in which order two of their runs came."""
        self._files = {}
        self._earlier_timeouts = defaultdict(list)
        self._refused = set()
        self._providers = defaultdict(list)
        self._serials = count(1)
        self._told_main = set()
        self._carried = {}
        """By link and sequence: the provider and serial of a main's packet that the neighbour may use."""
        self._accepted_at = {}
        self._heard_twin_as_main = defaultdict(list)

    def joined(self, system, part):
        provider = Provider(system, part)
        self._providers[system].append(provider)
        return provider

    def left(self, provider):
        self._providers[provider.system].remove(provider)

    def connected(self, provider):
        for other in self._providers[provider.system]:
            if other.part == "test tool" and provider.part != "test tool" and other.has_spoken:
                other.is_barred = True

    def disconnected(self, provider):
        self.withdrawn(provider)
        provider.has_spoken = provider.is_barred = False

    def began_writing(self, time, provider, role, index, token):
        """Until the whole line is in the socket, the one before it is still the newest."""
        provider.unfinished = Snapshot(time, next(self._serials), role, index, token)
        provider.snapshots = [*provider.snapshots[-1:], provider.unfinished]
        if role == "main":
            self._told_main.add(provider.system)

    def finished_writing(self, time, provider):
        if provider.unfinished:
            provider.written.append((time, provider.unfinished.serial))
            provider.unfinished, provider.has_spoken = None, True
            del provider.snapshots[:-1]

    def withdrawn(self, provider):
        provider.snapshots, provider.unfinished = [], None

    def started(self, time, system, file, is_only):
        for provider in self._providers[system]:
            self.disconnected(provider)
        (self._told_main.add if is_only else self._told_main.discard)(system)
        self._take_file(time, system, file)

    def reloaded(self, time, system, file, flaw, errors):
        """`flaw` says why the file must be refused, if it must."""
        if flaw and not errors:
            raise Broken(f"{system} put a file in force that is {flaw}")
        if errors and not flaw:
            raise Broken(f"{system} refused a right file: {errors}")
        if flaw:
            self._refused.add(system)
        else:
            self._take_file(time, system, file)
        self.counts[f"reloads of a file that is {flaw or 'right'}"] += 1

    def _take_file(self, time, system, file):
        if system in self._files:
            for far, link in self._files[system].links.items():
                if link.timeout_ms != file.links[far].timeout_ms:
                    self._earlier_timeouts[system, far].append((time, link.timeout_ms))
        self._files[system] = file
        self._refused.discard(system)

    def alarms(self, system, reload_refused, under_test):
        """Whether each of the two stands, as a packet leaves."""
        if reload_refused != (system in self._refused):
            raise Broken(f"{system} has reload_refused {'without a cause' if reload_refused else 'missing'}")
        if under_test != any(p.part == "test tool" and p.has_spoken for p in self._providers[system]):
            raise Broken(f"{system} has under_test {'without a cause' if under_test else 'missing'}")

    def sent(self, time, system, far, frame):
        direction, body, as_main = self.directions[system[0], far], frame[51:-2], frame[0] == 1
        link = self._files[system].links[far]
        version, sequence, _, echo = struct.unpack_from(">IIHI", frame, 30)
        if as_main and system not in self._told_main:
            raise Broken(f"{system} sent as main, which its interlocking never said")
        if version != link.version:
            raise Broken(f"{system} sent {far} data_version {version}, and its file has {link.version}")
        if body == direction.body(link.send, None, ""):
            if (system, far) in self.must_send:
                raise Broken(f"{system} sent {far} the safe side without a cause")
            return
        if system in self.wrong_files:
            raise Broken(f"{system} runs from a wrong file, and sent {far} more than the safe side")
        if link.send.short:
            raise Broken(
                f"{system} sent {far} more than the safe side, though its snapshot names a device that is gone"
            )
        provider, snapshot = self._source(time, system, far, as_main, body)
        if provider.part != "interlocking":
            self.counts[f"packets with the snapshot of a {provider.part}"] += 1
        if as_main:
            direction.sent.setdefault(snapshot.token, [snapshot.index, time, time])[2] = time
            if echo != _NO_ECHO:  # Otherwise the neighbour must not use it (7.2.4).
                self._carried[system, far, sequence] = provider, snapshot.serial

    def _source(self, time, system, far, as_main, body):
        """The provider and the snapshot that a packet carries."""
        direction, file = self.directions[system[0], far], self._files[system]
        for provider in self._providers[system]:
            for snapshot in reversed(provider.snapshots):
                is_fresh = time - snapshot.time <= file.provider_timeout_ms / 1000 * DRIFT
                fits = body == direction.body(file.links[far].send, snapshot.index, snapshot.token)
                if is_fresh and fits and as_main == (snapshot.role == "main"):
                    if provider.is_barred:
                        raise Broken(f"{system} sent {far} the snapshot of a {provider.part} that must give way")
                    return provider, snapshot
        written = [provider.snapshots for provider in self._providers[system]]
        raise Broken(f"{system} sent {far} {body.hex()[:200]}, main: {as_main}; its interlocking wrote {written}")

    def accepted(self, time, system, far, sequence):
        """A system of `far` has accepted this packet of `system`."""
        self._accepted_at.setdefault((system, far, sequence), time)
        if (system, far, sequence) in self._carried:
            provider, serial = self._carried[system, far, sequence]
            provider.heard[far] = max(provider.heard[far], serial)

    def heard_twin_as_main(self, time, system):
        self._heard_twin_as_main[system].append(time)

    def read(self, time, provider, far, state, receive, valid_until):
        """`valid_until` is in true time. `receive` is None if the provider has taken the safe side by itself."""
        system = provider.system
        direction, token = self.directions[far, system[0]], receive["vendor_data"] if receive else ""
        provider.live[far] = bool(token)
        index, first_sent, last_sent = direction.sent.get(token, (None, -inf, -inf))
        if token and (index is None or state != "up"):
            raise Broken(f"{system} reads {token} while {state}, which no main of {far} sent")
        if receive is not None and receive is not provider.compared.get(far):
            provider.compared[far] = receive
            meant = [direction.states[index]] if token else [direction.states[None], direction.short_safe_side]
            if not any(receive == devices | {"vendor_data": token} for devices in meant):
                raise Broken(f"{system} reads {str(receive)[:600]}, which no main of {far} sent")
        if not token:
            if (system, far) in self.must_read and provider.part == "interlocking":
                raise Broken(f"{system} reads the safe side from {far} without a cause")
        elif system[0] not in self.unjudged:
            age = max(time, valid_until) - last_sent
            limit = (self._timeout(system, far, first_sent) + 2 * direction.period) * DRIFT
            if age > limit:
                raise Broken(f"{system} may use {token} from {far} until an age of {age:.3f} s")
            self.closest = max(self.closest, age / limit)
            newest = provider.newest_read.get(far, -inf)
            if last_sent < newest and far not in self.unjudged:
                raise Broken(f"{system} reads {token} from {far} after a value sent {newest - last_sent:.3f} s later")
            provider.newest_read[far] = max(newest, first_sent)

    def _timeout(self, system, far, since):
        """The longest TTimeOut that has been in force since then. A line that is written cannot be called back."""
        longest = self._files[system].links[far].timeout_ms
        for ended, timeout_ms in reversed(self._earlier_timeouts[system, far]):
            if ended < since:
                break
            longest = max(longest, timeout_ms)
        return longest / 1000

    def read_echo(self, provider, far, cycle, began):
        """`began` is in true time, or None for no echo."""
        system = provider.system
        provider.has_echo[far] = began is not None
        if began is None:
            if (system, far) in self.must_echo and provider.part == "interlocking":
                raise Broken(f"{system} has no echo from {far} without a cause")
            return
        if provider.judged_echo.get(far) == began or system[0] in self.unjudged:
            return
        provider.judged_echo[far] = began
        self.counts["echoes judged"] += 1
        earlier = bisect_left(provider.written, (began - _ROUNDING_S,))
        if not earlier or provider.heard[far] >= provider.written[earlier - 1][1]:
            return
        if not self._is_of_an_unheard_twin(system, far, cycle, began):
            written_at = provider.written[earlier - 1][0]
            raise Broken(f"{system} has an echo of {began:.3f}, but {far} never had its snapshot of {written_at:.3f}")
        self.counts[EXEMPT_ECHOES] += 1

    def _is_of_an_unheard_twin(self, system, far, cycle, began):
        """The one exemption. The neighbour has accepted the twin's packet of the very cycle that it echoes, and from
        TTimeOut before that cycle until then, no heartbeat that the twin sent as main has reached this system."""
        twin = system[0], "II" if system[1] == "I" else "I"
        accepted_at = self._accepted_at.get((twin, far, (cycle - 1) % _LAST_SEQUENCE + 1))
        if accepted_at is None:
            return False
        since = began - self._files[system].links[far].timeout_ms / 1000
        return not any(since <= time <= accepted_at for time in self._heard_twin_as_main[system])
