"""What may be used and what is sent: delay, timers, the safe side, roles and the twin.

No I/O and no clock: `now` is an argument, in seconds of a clock that runs on through a suspend. A command returns
events, and a question only answers. Clause numbers are those of the CTCS-2 standard.
"""

from math import inf

NEVER = -inf
"""The time of something that has not happened."""

OVERDUE_PERIODS = 1.5
"""For so long a frame or a heartbeat is the latest word of its sender."""
OVERLAP_ENDS_PERIODS = 3.5
"""Without a claim to be main from both of a neighbour's systems for so long, it has one main again."""
