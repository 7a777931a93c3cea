"""Moves a station's switches: by hand, for a route, and as switches that a route drives along (带动道岔)."""

from collections.abc import Mapping

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.plant import Plant
from cbtc_ci_link.tools.simulator.rules import OPENING, Refused, cited, is_due
from cbtc_ci_link.tools.simulator.track import DeviceFlag

_ALARM_AFTER_S = 13.0
"""From a command until the alarm (挤岔报警) for a switch that has not arrived. The amendment gives no figure."""


class Switches:
    """The commands to one station's switches. A switch moves in no time, unless it is jammed."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._jammed = plant.flagged[DeviceFlag.JAMMED]
        self._stalled = plant.flagged[DeviceFlag.STALLED]
        self._commands: dict[str, tuple[str, float]] = {}
        """For each driven switch that is on its way, its position and the time of its alarm."""

    def lies(self, switch: str, position: str) -> bool:
        """Whether the switch lies so, even if it is one of ours that has lost its detection."""
        if switch in self._stalled:
            return False
        return position == (self._plant.track.positions.get(switch) or self._plant.position(switch))

    def check_move(self, switch: str) -> None:
        """Raise `Refused` if the switch may not be moved."""
        if switch not in self._plant.layout.switches:
            raise Refused(cited(tr("switch {switch} is the neighbour's, and not in position", switch=switch), OPENING))
        why = self._why_held(switch)
        if why:
            raise Refused(why)
        if switch in self._jammed:
            raise Refused(cited(tr("switch {switch} is jammed", switch=switch), "6.1.5.5"))

    def move(self, switch: str, position: str) -> None:
        self._plant.track.positions[switch] = position
        self._stalled.discard(switch)
        self._commands.pop(switch, None)

    def drive(self, positions: Mapping[str, str], now: float) -> None:
        """Drive along those of the switches that are free. The route neither waits for them nor locks them."""
        for switch, position in positions.items():
            if self.lies(switch, position) or self._why_held(switch) or self._plant.is_blocked("switches", switch):
                continue
            self._stalled.add(switch)
            self._commands[switch] = position, now + _ALARM_AFTER_S

    def step(self, now: float) -> None:
        """Keep each command until its switch arrives or the alarm is given (6.1.5.5), or something holds the switch."""
        for switch, (position, alarm_at) in list(self._commands.items()):
            if is_due(now, alarm_at) or self._why_held(switch):
                del self._commands[switch]
            elif switch not in self._jammed:
                self.move(switch, position)

    def has_alarm(self, switch: str) -> bool:
        return switch in self._stalled and switch not in self._commands

    def _why_held(self, switch: str) -> str | None:
        return self._plant.why_held(switch, self._plant.layout.switches[switch])
