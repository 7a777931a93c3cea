"""Checks the promise. It imports nothing of the product: it knows what providers said, and it reads the wire.

Every value handed to the interlocking is the safe side, or one that the neighbour's main really sent and that is no
older than TTimeOut plus two of the neighbour's cycles. Every value sent is the safe side or from the latest snapshot.
"""

from math import inf

# Tables 5 to 7 of each standard: the bytes of a section and of a signal, with all but one field on its safe side.
WIRE = {
    "ctcs2-cbtc": ({"99f1": "occupied", "9af1": "clear"}, "55"),
    "camet-04011.5": ({"9806": "occupied", "9a06": "clear"}, "1502"),
}
ASPECTS = {"00": "failed", "11": "red", "12": "yellow", "14": "green"}
SAFE = ("occupied", "occupied", "failed", "")
SAFE_ELSEWHERE = {"locked", "unlocked", "none", "blocked", "not_arb", "invalid", "lit"}
DRIFT = 1.001
"""Timers run on clocks that are up to 200 ppm off, and the oracle measures in true time."""


class Broken(AssertionError):
    pass


class Oracle:
    """A system is known by (station, system); a value is (G1, G2, S1, vendor data)."""

    def __init__(self, profile, timeout, periods, provider_timeout):
        self._sections, self._signal_rest = WIRE[profile]
        far = dict(zip(periods, reversed(periods), strict=True))
        self._far = far
        self._limit = {station: (timeout + 2 * periods[far[station]]) * DRIFT for station in periods}
        self._provider_timeout = provider_timeout * DRIFT
        self._sent = {station: {} for station in periods}
        self._snapshots = {}
        self._told_main = set()
        self._held = {}
        self.closest = 0.0
        """The greatest age of a value, as a share of the limit."""

    def provided(self, time, system, role, value):
        self._snapshots[system] = value, time
        (self._told_main.add if role == "main" else self._told_main.discard)(system)

    def withdrawn(self, system):
        self._snapshots.pop(system, None)

    def stopped(self, system):
        self.withdrawn(system)
        self._told_main.discard(system)
        self.left_alone(system)

    def left_alone(self, system):
        """The daemon is dead or frozen, so the interlocking goes by `valid_until`, which `handed` has checked."""
        self._held.pop(system, None)

    def sent(self, time, system, frame):
        value = self._read(frame[51:-2].hex())
        latest, given = self._snapshots.get(system, (SAFE, time))
        if value != SAFE and (value != latest or time - given > self._provider_timeout):
            raise Broken(f"{system} sent {value}; its provider said {latest} {time - given:.3f} s ago")
        if frame[0] == 1:
            if system not in self._told_main:
                raise Broken(f"{system} sent as main, which its provider did not say")
            self._sent[system[0]][value] = time

    def handed(self, time, system, state, receive, valid_until):
        self.check(time, system)
        sections, signal = receive["sections"], receive["signals"]["S1"]
        value = (sections["G1"]["occupancy"], sections["G2"]["occupancy"], signal["aspect"], receive["vendor_data"])
        rest = {
            v for device in (*sections.values(), signal) for k, v in device.items() if k not in ("occupancy", "aspect")
        }
        if not rest <= SAFE_ELSEWHERE or (state == "safe" and value != SAFE):
            raise Broken(f"{system} handed on {receive} while {state}")
        self._held[system] = value
        if value != SAFE:
            self.check(max(time, valid_until), system)

    def check(self, time, system):
        value = self._held.get(system, SAFE)
        if value != SAFE:
            age = time - self._sent[self._far[system[0]]].get(value, -inf)
            share = age / self._limit[system[0]]
            if share > 1:
                how = "which no main of its neighbour sent" if age == inf else f"at an age of {age:.3f} s"
                raise Broken(f"{system} holds {value}, {how}")
            self.closest = max(self.closest, share)

    def has_live_data(self, system):
        return self._held.get(system, SAFE) != SAFE

    def _read(self, body):
        signal_end = 36 + 2 + len(self._signal_rest)
        try:
            aspect = ASPECTS[body[36:38]] if body[38:signal_end] == self._signal_rest else None
            return self._sections[body[14:18]], self._sections[body[18:22]], aspect, body[signal_end + 12 :]
        except KeyError:
            raise Broken(f"a packet holds what no provider said: {body}") from None
