"""Whether the neighbour's echo proves that it has had our interlocking's snapshot.

An echo names a cycle, and no more. It does not say which of our two systems sent that cycle's packet, nor what was in
it. So we keep the latest unbroken run of cycles in which this system, as the only main, sent the snapshot in a packet
that the neighbour may use. The echo of one of those is handed to the interlocking. Anything else that is sent, and any
cycle that is missed, ends the run and takes the echo away.
"""

from cbtc_ci_link.kernel.link.events import Echo


class EchoProof:
    def __init__(self) -> None:
        self.echo: Echo | None = None
        """Of the packet whose data is in use, if it proves anything."""
        self._run = range(0)

    def sent(self, cycle: int) -> None:
        """Note that this cycle's packet carried the snapshot."""
        first = self._run.start if self._run else cycle
        self._run = range(first, cycle + 1)

    def reset(self) -> None:
        """End the run: the neighbour may have, or may soon get, something other than the snapshot."""
        self._run = range(0)
        self.echo = None

    def received(self, echo: Echo | None) -> None:
        is_proof = echo is not None and echo.cycle in self._run
        self.echo = echo if is_proof else None
