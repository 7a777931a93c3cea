"""The shell around the core: sockets, the scheduler, logs, status and systemd."""


class StartError(Exception):
    """The daemon cannot start, for a reason outside its station file."""
