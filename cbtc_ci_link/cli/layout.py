"""Text for people that several commands print."""

from collections.abc import Iterator, Mapping, Sequence

from wcwidth import wcswidth

from cbtc_ci_link.text.formats import printable
from cbtc_ci_link.text.language import listed, tr
from cbtc_ci_link.text.terms import term


def columns(rows: Sequence[Sequence[object]], indent: str = "  ") -> Iterator[str]:
    """Lay rows out in columns, by their width on a terminal, where a hanzi takes two places. None is shown as `-`."""
    texts = []
    for row in rows:
        texts.append(["-" if cell is None else printable(str(cell)) for cell in row])
    widths = [max(wcswidth(cell) for cell in column) for column in zip(*texts, strict=True)]
    for cells in texts:
        padded = [cell + " " * (width - wcswidth(cell)) for cell, width in zip(cells, widths, strict=True)]
        yield (indent + "  ".join(padded)).rstrip()


def counts(rejected: Mapping[str, int]) -> str:
    """Counts of rejections, each after its reason."""
    return listed(f"{term('reason', reason)} {count}" for reason, count in rejected.items()) or tr("none")
