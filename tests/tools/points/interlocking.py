"""The other party of a point test: an interlocking that moves things together, and the people at both ends.

The interlocking is written from the standard and from practice. It uses nothing of `points` or of `tools/rest.py`.
"""

import random
from contextlib import closing
from dataclasses import replace

from cbtc_ci_link.kernel.messages.codec import Codec
from cbtc_ci_link.kernel.messages.profiles import CTCS2
from cbtc_ci_link.tools.points.engine import PointTest
from cbtc_ci_link.tools.points.plan import on_the_wire
from cbtc_ci_link.tools.points.results import PointTestRun
from cbtc_ci_link.tools.points.scope import Scope
from cbtc_ci_link.tools.points.sitting import Sitting

PERIOD_S = 0.25
FREE = "unlocked"
AT_REST = {
    "switches": {
        "blocking": "unblocked",
        "individual_lock": FREE,
        "call_on_lock": FREE,
        "position": "normal",
        "flank_lock": FREE,
    },
    "sections": {
        "fault_lock": FREE,
        "overlap_lock": FREE,
        "route_lock": FREE,
        "occupancy": "clear",
        "direction": "none",
        "blocking": "unblocked",
    },
    "signals": {"aspect": "red", "overlap": "invalid", "approach_lock": FREE, "blocking": "unblocked", "lamp": "lit"},
    "platform_doors": {"bypass": "not_bypassed", "door": "closed_locked"},
    "emergency_stops": {"button": "released"},
    "power_on_locks": {"lock": FREE},
    "routes": {"route": "none"},
    "shunt_signals": {"aspect": "stop"},
    "misc": {"value": "low"},
}
YARD = {
    "switches": ["1", "3"],
    "sections": ["1G", "2G", "3G", "4G"],
    "signals": [{"name": "S", "overlap_sections": ["3G", "4G"]}, "S2", "X"],
    "misc": ["M1", "M2", "M3"],
}
BOUNDARY = {
    "switches": ["1", "3", *(str(number) for number in range(5, 17, 2))],
    "sections": [f"{number}G" for number in range(1, 15)],
    "signals": [*YARD["signals"], *(f"X{number}" for number in range(1, 6))],
    "platform_doors": ["PSD1", "PSD2"],
    "emergency_stops": ["ESB1", "ESB2"],
    "power_on_locks": ["SD"],
    "routes": ["R1", "R2", "R3"],
    "shunt_signals": ["D1", "D2", "D3"],
    "misc": YARD["misc"],
}
"""44 devices."""
ROUTES = [(("S", "S2"), ("1G", "2G")), (("X",), ("4G", "3G", "2G"))]
"""The signals that clear, and the sections that lock."""


def names_of(devices):
    return [device if isinstance(device, str) else device["name"] for device in devices]


class Interlocking:
    """Each action is a list of steps, and each step goes out in a later packet than the one before."""

    def __init__(self, devices, tied=(("M1", "M2"),)):
        """Setting the first of a `tied` pair also sets the second, in whichever field."""
        self.state = {kind: {name: dict(AT_REST[kind]) for name in names_of(devices[kind])} for kind in devices}
        self._tied = tied

    def steps(self, kind, name, field, value):
        steps = self._own_steps(kind, name, field, value)
        for first, second in self._tied:
            if first == name:
                steps += self._own_steps(kind, second, field, value)
        return steps

    def _own_steps(self, kind, name, field, value):
        own = [(kind, name, field, value)]
        route = next((route for route in ROUTES if name in (*route[0], *route[1])), None)
        if field == "position":  # A crossover: both ends move.
            ends = ("1", "3") if name in ("1", "3") else (name,)
            return [[(kind, end, field, each)] for each in ("undetected", value) for end in ends]
        if field == "fault_lock":  # 7.4.2.5
            steps = [[(kind, name, "route_lock", value)], own]
            return steps if value == "locked" else steps[::-1]
        if (field, name) in (("overlap", "S"), ("overlap_lock", "3G"), ("overlap_lock", "4G")):  # 7.4.3.4
            return self._overlap(is_set=value in ("valid", "locked"))
        if route and field in ("route_lock", "direction", "aspect") and value != "failed":
            if value in (FREE, "none", "red"):
                return self._release(*route)
            return self._set(*route, value if field == "direction" else "up", value if field == "aspect" else "green")
        return [own]

    def apply(self, step):
        for kind, name, field, value in step:
            self.state[kind][name][field] = value

    def _set(self, signals, sections, direction, aspect):
        locks = [[("sections", g, "route_lock", "locked"), ("sections", g, "direction", direction)] for g in sections]
        return [*locks, *([("signals", signal, "aspect", aspect)] for signal in signals)]

    def _release(self, signals, sections):
        free = {"fault_lock": FREE, "route_lock": FREE, "direction": "none"}
        locks = [[("sections", g, field, value) for field, value in free.items()] for g in sections]
        return [*([("signals", signal, "aspect", "red")] for signal in signals), *locks]

    def _overlap(self, is_set):
        steps = [[("sections", g, "overlap_lock", "locked" if is_set else FREE)] for g in ("3G", "4G")]
        steps.append([("signals", "S", "overlap", "valid" if is_set else "invalid")])
        return steps if is_set else steps[::-1]


def with_exchanged(layout, kind, *names):
    """The layout with each of the named devices in the next one's place."""
    messages = []
    for message in layout.messages:
        devices = {device.name: device for device in message.devices}
        if message.type.kind == kind:
            devices |= {name: devices[other] for name, other in zip(names, (*names[1:], names[0]), strict=True)}
        messages.append(replace(message, devices=tuple(devices.values())))
    return replace(layout, messages=tuple(messages))


class Site:
    """A test in simulated time. Its operator passes on what the other party says, and confirms whatever is asked."""

    def __init__(self, station, record, far, scope=None, exchanged=None, lag_s=PERIOD_S):
        link = station.links[0]
        self.far = far
        self.sitting = Sitting([station], link.name, record, PointTestRun("I", "1.2.3"), scope or Scope())
        self.test = PointTest(self.sitting.progress, 0.0)
        self.questions = 0
        self.confirmations = 0
        self._lag_s = lag_s
        self._now = 0.0
        self._tried = set()
        self._ours = {"send": Codec(link.send), "receive": Codec(link.receive)}
        layouts = {"send": link.send, "receive": link.receive}
        self._theirs = {way: Codec(with_exchanged(it, *exchanged) if exchanged else it) for way, it in layouts.items()}
        self._transmit()
        self.wait(PERIOD_S)

    def wait(self, seconds):
        for _ in range(round(seconds / PERIOD_S)):
            self._now += PERIOD_S
            self.test.observe(self._now, self._received, self.test.sending)

    def say(self, line):
        self.test.answer(line, self.test.number)

    def operate(self, kind, name, field, value):
        """The other party sets a value, and changes it first if it is there already."""
        if self.far.state[kind][name][field] == value:
            codes = next(each.codes for each in CTCS2.kinds[kind].fields if each.name == field)
            self.operate(kind, name, field, next(code for code in reversed(codes) if code != value))
        for step in self.far.steps(kind, name, field, value):
            self.far.apply(step)
            self._transmit()
            self.wait(self._lag_s)

    def run(self, order="ours", seed=0):
        """Do the whole test, and return its record."""
        with closing(self.sitting):
            own = [point for point in self.test.agenda.todo if point.direction == "receive"]
            random.Random(seed).shuffle(own)
            if order != "ours" and own:
                self.say("f")
            while not self.test.is_over:
                self.questions += 1
                assert self.questions < 3000
                self.test.keep_alive()
                point = self.test.agenda.todo[0]
                if point.direction == "send":
                    self._read_back(point)
                else:
                    own = [each for each in own if each in self.test.agenda.todo]
                    self._set(own.pop() if own and order != "ours" else point, order)
            return self.sitting.record()

    def _transmit(self):
        decoded = self._ours["receive"].decode(self._theirs["receive"].encode(self.far.state).body)
        self._received = on_the_wire(decoded.state, decoded.substituted)

    def _read_back(self, point):
        while self.test.question.step != "see":
            self.wait(PERIOD_S)
        state = {}
        for (kind, name, field), value in self.test.sending.items():
            state.setdefault(kind, {}).setdefault(name, {})[field] = value
        seen = self._theirs["send"].decode(self._ours["send"].encode(state).body).state
        self.say(seen[point.place.kind][point.place.device][point.place.field])

    def _set(self, point, order):
        turn = self.test.question.turn
        if order == "device_named" and point in self._tried:  # The screen has offered another point of the device.
            order = "named_after"
        self._tried.add(point)
        if order == "named_before":
            self.say(f"{point.place.device} {point.place.field} {point.value}")
        self.operate(*point.place, point.value)
        if order == "named_after":
            self.say(f"{point.place.device} {point.place.field} {point.value}")
        if order == "device_named":
            self.say(point.place.device)
        self.wait(1.25)
        if self.test.question.turn == turn:
            is_offered = self.test.question.step == "confirm"
            self.confirmations += is_offered
            self.say("y" if is_offered else "n")
