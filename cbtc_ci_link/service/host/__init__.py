"""All that speaks to the operating system: UDP, network cards, clocks and timers, the run directory, and files."""


class StartError(Exception):
    """The daemon cannot start, for a reason outside its station file."""
