"""The account of what was taken from where, which `import` and `check --table` end with."""

from collections.abc import Iterable, Iterator

from cbtc_ci_link.service.config.raw import DIRECTIONS
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import clauses, labelled, listed, tr
from cbtc_ci_link.text.terms import kind_term, term
from cbtc_ci_link.tools.table.cells import Cell, span, spans
from cbtc_ci_link.tools.table.parameters import ParameterCells
from cbtc_ci_link.tools.table.parsing.messages import SheetMessage, Table
from cbtc_ci_link.tools.table.vocabulary import Column


def link_account(neighbour: str, table: Table, parameters: ParameterCells | None = None) -> Iterator[str]:
    """The lines that say which cells gave a link's parameters, devices and details."""
    if parameters:
        cells = [cell for values in parameters.values() for cell in values if cell.text]
        yield tr("{neighbour}: parameters, {cells}", neighbour=neighbour, cells=span(cells))
    for direction in DIRECTIONS:
        if not table.get(direction):
            continue
        messages = table[direction].values()
        yield tr(
            "{neighbour}, {direction} (from {source}): {messages}",
            neighbour=neighbour,
            direction=term("direction", direction),
            source=_sources([cell for message in messages for cell in message.directions]),
            messages=clauses(_message_text(message) for message in messages),
        )
        for key, heading in (("unused", Column.UNUSED), ("safe", Column.SAFE)):
            cells = _cells_with(key, messages)
            if cells:
                yield "  " + labelled(tr(heading.value), spans(cells))


def _cells_with(key: str, messages: Iterable[SheetMessage]) -> list[Cell]:
    """The cells that give a device this detail."""
    cells = []
    for message in messages:
        for entry in message.entries:
            detail = entry.details.get(key)
            if detail and detail.value:
                cells.append(detail.cell)
    return cells


def _sources(cells: list[Cell]) -> str:
    """The first few texts that gave a direction, each with its place."""
    by_text: dict[str, list[Cell]] = {}
    for cell in cells:
        by_text.setdefault(cell.text, []).append(cell)
    sources = []
    for text, alike in list(by_text.items())[:4]:
        if alike[0].row:
            sources.append(tr("{text} in {cells}", text=quoted(text), cells=span(alike)))
        else:
            sources.append(tr("the sheet's name {text}", text=quoted(text)))
    return listed(sources)


def _message_text(message: SheetMessage) -> str:
    kind = kind_term(message.type)
    if message.max_bytes is not None:
        return tr("{kind} ({count} bytes) in {cells}", kind=kind, count=message.max_bytes, cells=message.cell.place)
    names = [entry.cells[Column.NAME] for entry in message.entries]
    return tr("{kind} ({count}) in {cells}", count=len(names), kind=kind, cells=span(names or [message.cell]))
