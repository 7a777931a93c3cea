"""A CBTC train and its radio. The times are those that a published study gives for one supplier's system."""

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.rules import Refused

SERVICE_BRAKE_AFTER = 3.0
NON_COMMUNICATING_AFTER = 12.0
OBSTRUCTION_AFTER = 63.0


class Train:
    def __init__(self) -> None:
        self.place: str | None = None
        """Its logical section."""
        self.brake = "none"
        self.status = "communicating"
        self.is_lost = False
        """Its place within its axle-counter section is no longer known."""
        self._lost_at: float | None = None
        self._authorised = False

    def lose_radio(self, now: float) -> None:
        self._lost_at = now if self._lost_at is None else self._lost_at

    def regain_radio(self) -> None:
        self._lost_at = None

    def authorise(self) -> None:
        """An obstruction does not go by itself. The dispatcher lets the train go on, by hand while it has no radio."""
        if self._lost_at is not None and not self.is_lost:
            raise Refused(tr("it is not yet an obstruction"))
        self._authorised = self.is_lost

    def step(self, now: float) -> None:
        if self._authorised and self._lost_at is None:
            self.is_lost = self._authorised = False
        silent = 0.0 if self._lost_at is None else round(now - self._lost_at, 6)
        self.is_lost |= silent >= OBSTRUCTION_AFTER
        if self.is_lost:
            self.status, self.brake = (
                ("non_communicating", "none") if self._authorised else ("obstruction", "emergency")
            )
        elif silent >= NON_COMMUNICATING_AFTER:
            self.status, self.brake = "non_communicating", "emergency"
        else:
            self.status, self.brake = "communicating", "service" if silent >= SERVICE_BRAKE_AFTER else "none"
