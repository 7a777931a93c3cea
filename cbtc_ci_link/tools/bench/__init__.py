"""The bench (试验台): our station, played by hand from a page or a script.

`station` decides what is sent, with no I/O and no clock. It plays the `values` that were set, under the `faults` that
are on, for as long as the `watchdog` finds somebody in charge. `sitting` gives it the time, and keeps its log and its
capture. `server` takes the `changes` that are asked for, and serves what `view` and `packet_view` make.
"""


class Refused(Exception):
    """A request is wrong, and nothing has changed. The argument gives the cause, for people."""


class NotNow(Refused):
    """A request is right, but cannot be carried out as things are."""
