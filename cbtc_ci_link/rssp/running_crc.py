"""The CRC of one frame or packet after another, where little but the start changes."""

from collections.abc import Callable
from functools import lru_cache

from cbtc_ci_link.rssp.codes import Lanes, crc16, crc32_from, crc32_registers

Crc = Callable[[bytes, int], int]
"""Gives the register after some bytes, from the register before them."""

_HEAD = 52
"""A frame's header and its packet's."""
_WORTHWHILE = 300


class RunningCrc:
    """Gives exactly `crc(data, 0)` for any data, but passes over a tail only when it differs from the last.

    With initial value 0 a CRC is linear: that of head + tail is that of head + zeros, xor that of the tail. And what
    the zeros make of the head's CRC is linear too, so it can be looked up a byte at a time.
    """

    def __init__(self, crc: Crc, size: int) -> None:
        """`size` is the register's, in bytes."""
        self._crc = crc
        self._size = size
        self._tail = b""
        self._tail_crc = 0
        self._tables: list[list[int]] | None = None

    def of(self, data: bytes) -> int:
        if len(data) < _WORTHWHILE:
            return self._crc(data, 0)
        if (tail := data[_HEAD:]) != self._tail:
            self._tail, self._tables = tail, None
            return self._crc(data, 0)
        if self._tables is None:
            self._tail_crc, self._tables = self._crc(tail, 0), _zeros_tables(self._crc, self._size, len(tail))
        head_crc, result = self._crc(data[:_HEAD], 0), self._tail_crc
        for table in self._tables:
            result ^= table[head_crc & 0xFF]
            head_crc >>= 8
        return result


class RunningCrc16(RunningCrc):
    def __init__(self) -> None:
        super().__init__(crc16, 2)


class RunningCrc32(RunningCrc):
    def __init__(self) -> None:
        super().__init__(crc32_registers, 8)

    def lanes(self, data: bytes) -> Lanes:
        return crc32_from(self.of(data))


@lru_cache
def _zeros_tables(crc: Crc, size: int, zeros: int) -> list[list[int]]:
    """For each byte of a register and each value of it: that value's share after so many more zero bytes."""
    tables = [[0] for _ in range(size)]
    for bit in range(8 * size):
        table, share = tables[bit // 8], crc(bytes(zeros), 1 << bit)
        table += [entry ^ share for entry in table]
    return tables
