"""A CBTC train and its radio. The times are those that a published study gives for one supplier's system."""

from cbtc_ci_link.simulator.rules import Refused

SERVICE_BRAKE_AFTER = 3.0
NON_COMMUNICATING_AFTER = 12.0
OBSTRUCTION_AFTER = 63.0


class Train:
    def __init__(self) -> None:
        self.place: str | None = None
        """Its logical section."""
        self.brake = "none"
        self.status = "communicating"
        self._lost_at: float | None = None

    def lose_radio(self, now: float) -> None:
        self._lost_at = now if self._lost_at is None else self._lost_at

    def regain_radio(self) -> None:
        self._lost_at = None

    def authorise(self) -> None:
        """An obstruction does not go by itself: the dispatcher has to take the train back."""
        if self._lost_at is not None:
            raise Refused("its radio is still lost")
        self.status = "communicating"

    def step(self, now: float) -> None:
        silent = 0.0 if self._lost_at is None else round(now - self._lost_at, 6)
        if silent >= OBSTRUCTION_AFTER or self.status == "obstruction":
            self.status, self.brake = "obstruction", "emergency"
        elif silent >= NON_COMMUNICATING_AFTER:
            self.status, self.brake = "non_communicating", "emergency"
        else:
            self.status, self.brake = "communicating", "service" if silent >= SERVICE_BRAKE_AFTER else "none"
