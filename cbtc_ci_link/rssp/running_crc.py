"""The CRC of one frame or packet after another, where little but the start changes.

With initial value 0 a CRC is linear: that of head + tail is that of head + zeros, xor that of the tail. And what the
zeros make of the head's register is linear too, so it can be looked up a byte at a time.
"""

from collections.abc import Callable
from functools import lru_cache

from cbtc_ci_link.rssp.codes import Lanes, crc16, crc32, crc32_register_1, crc32_register_2

Crc = Callable[..., int]
"""Gives the CRC of some bytes. A second argument is the register before them, if that is not 0."""

_PACKET_HEAD, _FRAME_HEAD = 28, 48
"""As far as the last field of a packet's header that changes with each cycle."""
_WORTHWHILE = 300


class _RunningCrc:
    def __init__(self, crc: Crc, register_size: int, head_size: int) -> None:
        self._crc = crc
        self._register_size = register_size
        self._head_size = head_size
        self._tail = b""
        self._known_size: int | None = None
        """Of the data that had this tail, once that has come twice in a row."""

    def _in_full(self, data: bytes) -> int:
        if len(data) >= _WORTHWHILE:
            if (tail := data[self._head_size :]) == self._tail:
                self._tables = _zeros_tables(self._crc, self._register_size, len(tail))
                self._tail_crc, self._known_size = self._crc(tail), len(data)
            else:
                self._tail, self._known_size = tail, None
        return self._crc(data)


class RunningCrc16(_RunningCrc):
    def __init__(self) -> None:
        super().__init__(crc16, 2, _FRAME_HEAD)

    def of(self, data: bytes) -> int:
        """Exactly `crc16(data)`, for any data."""
        if len(data) != self._known_size or not data.endswith(self._tail):
            return self._in_full(data)
        (low, high), head = self._tables, crc16(data[:_FRAME_HEAD])
        return self._tail_crc ^ low[head & 0xFF] ^ high[head >> 8]


class RunningCrc32(_RunningCrc):
    def __init__(self) -> None:
        super().__init__(crc32, 8, _PACKET_HEAD)

    def lanes(self, data: bytes) -> Lanes:
        """Exactly `crc32(data)`, for any data."""
        if len(data) != self._known_size or not data.endswith(self._tail):
            return self._in_full(data)
        t, head = self._tables, data[:_PACKET_HEAD]  # A loop over the bytes would take twice as long.
        a, b, c, d = crc32_register_2(head).to_bytes(4, "little")
        e, f, g, h = crc32_register_1(head).to_bytes(4, "little")
        return self._tail_crc ^ t[0][a] ^ t[1][b] ^ t[2][c] ^ t[3][d] ^ t[4][e] ^ t[5][f] ^ t[6][g] ^ t[7][h]


@lru_cache
def _zeros_tables(crc: Crc, size: int, zeros: int) -> list[list[int]]:
    """For each byte of a register and each value of it: that value's share of the CRC after so many zero bytes."""
    tables = [[0] for _ in range(size)]
    for bit in range(8 * size):
        table, share = tables[bit // 8], crc(bytes(zeros), 1 << bit)
        table += [entry ^ share for entry in table]
    return tables
