"""RSSP-I (TB/T 3528.1), the safety layer: codes, frames and alignment."""

TOLERANCE_S = 2.0
"""How far a sender may run ahead of the alignment, and for how long an SSE and an SSR count."""
MAX_TICKS = 2000
"""That tolerance for the fastest counter that we follow, which ticks each millisecond."""
