"""The CRC-32 of one packet after another, where little but the start changes."""

from functools import lru_cache

from cbtc_ci_link.rssp.codes import Lanes, crc32, crc32_continued

_HEAD = 32
_WORTHWHILE = 400


class RunningCrc:
    """Gives exactly `crc32(data)` for any data, but passes over a tail only when it differs from the last.

    With initial value 0 a CRC is linear: that of head + tail is that of head + zeros, xor that of the tail. And what
    the zeros make of the head's CRC is linear too, so it can be looked up a byte at a time.
    """

    def __init__(self) -> None:
        self._tail = b""
        self._tail_crc: Lanes = 0
        self._tables: list[list[Lanes]] | None = None

    def __call__(self, data: bytes) -> Lanes:
        if len(data) < _WORTHWHILE:
            return crc32(data)
        tail = data[_HEAD:]
        if tail != self._tail:
            self._tail, self._tables = tail, None
            return crc32(data)
        if self._tables is None:
            self._tail_crc, self._tables = crc32(tail), _zeros_tables(len(tail))
        result = self._tail_crc
        for table, byte in zip(self._tables, crc32(data[:_HEAD]).to_bytes(8, "little")):  # noqa: B905
            result ^= table[byte]
        return result


@lru_cache(maxsize=32)
def _zeros_tables(zeros: int) -> list[list[Lanes]]:
    """For each byte of a CRC and each value of it: that value's share of the CRC after so many more zero bytes."""
    tables = [[0] for _ in range(8)]
    for bit in range(64):
        table, share = tables[bit // 8], crc32_continued(1 << bit, bytes(zeros))
        table += [entry ^ share for entry in table]
    return tables
