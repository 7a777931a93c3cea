"""Joins IP fragments. A mirror's own headers can make a full frame too long for one packet."""

from dataclasses import dataclass, field

from cbtc_ci_link.tools.capture.unread import Cause, Tally, Unread

_MOST_DATAGRAMS = 256
_MOST_PIECES = 128
_MOST_BYTES = 2**17
_KEPT_S = 30.0


@dataclass(slots=True)
class _Pieces:
    since: float
    before: dict[int, bytes]
    """The pieces of the last whole datagram of this id. A mirror port may yet bring their copies."""
    by_offset: dict[int, bytes] = field(default_factory=dict)
    packets: int = 0
    size: int | None = None

    def whole(self) -> bytes | None:
        joined = b""
        for offset, piece in sorted(self.by_offset.items()):
            if offset > len(joined):
                return None
            joined += piece[len(joined) - offset :]
        return joined if len(joined) == self.size else None

    def has_room(self, time: float, offset: int, piece: bytes) -> bool:
        return (
            abs(time - self.since) < _KEPT_S
            and self.by_offset.get(offset, piece) == piece
            and len(self.by_offset) < _MOST_PIECES
            and sum(map(len, self.by_offset.values())) < _MOST_BYTES
        )


class Fragments:
    """Every fragment but the one that completes a datagram ends in the tally."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._open: dict[bytes, _Pieces] = {}

    def add(self, time: float, key: bytes, offset: int, piece: bytes, is_last: bool) -> bytes | None:
        if key in self._open and not self._open[key].has_room(time, offset, piece):
            self._give_up(key)
        if key not in self._open:
            if len(self._open) == _MOST_DATAGRAMS:
                self._give_up(next(iter(self._open)))
            self._open[key] = _Pieces(time, {})
        pieces = self._open[key]
        pieces.by_offset[offset] = piece
        if is_last:
            pieces.size = offset + len(piece)
        if (whole := pieces.whole()) is None:
            pieces.packets += 1
        else:
            self._tally[Unread(Cause.FRAGMENT)] += pieces.packets
            self._open[key] = _Pieces(time, pieces.by_offset)
        return whole

    def close(self) -> None:
        for key in list(self._open):
            self._give_up(key)

    def _give_up(self, key: bytes) -> None:
        pieces = self._open.pop(key)
        copies = pieces.by_offset.items() <= pieces.before.items()
        self._tally[Unread(Cause.FRAGMENT if copies else Cause.INCOMPLETE)] += pieces.packets
