"""What is sent to a neighbour, and which of its packets may be used: timers, the safe side, roles and the twin."""
