"""Channels, timers, the safe side, roles, the twin and alarms. No I/O and no clock: `now` is an argument, in seconds.

Clause numbers are those of the CTCS-2 standard.
"""

from math import inf

NEVER = -inf
"""The time of something that has not happened."""
