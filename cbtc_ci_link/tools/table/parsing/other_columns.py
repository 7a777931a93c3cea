"""The columns of a table that are not read. Most hold remarks, but one may give other names or another order."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.table.cells import STROKES, Cell, Discrepancy, Findings, and_others, span
from cbtc_ci_link.tools.table.parsing.other_rows import looks_like_a_device, warn_of_changes
from cbtc_ci_link.tools.table.vocabulary import match_key, normalise, normalise_name

OtherCells = Mapping[Cell, Cell]
"""The cells of a row that are not read, by their headings."""
_Places = Sequence[tuple[tuple[int, ...], Cell]]

_NUMBER = re.compile("0x[0-9a-f]+|[0-9]+")
_PLACE = re.compile(r"0x[0-9a-f]+|[0-9]|第|字节|至|位|号|bytes?|bits?|to|no|b|\W")
_BYTE = re.compile(r"字节(?!数|长)|\bbyte\b(?! count)", re.I)
_BIT = re.compile(r"^位$|^位\W|比特|(?<!码)位[号序偏]|\bbits?\b", re.I)
_ORDER = re.compile(r"序|码位|索引|偏移|中的位置|\b(index|order|seq|sequence|offset|place)\b", re.I)
_PERHAPS_ORDER = re.compile(r"地址|位置|号$|^#$|\b(no|number|id|address|position)\b", re.I)
_NAME = re.compile("名|name|device", re.I)
_NEW = re.compile(r"更|改|调整|新|现|\b(new|revised|changed|corrected)\b", re.I)
_OLD = re.compile(r"原|旧|前|\b(old|before)\b", re.I)


def account_for_column(heading: Cell, cells: Sequence[Cell], findings: Findings) -> None:
    """Reports a column that is not read. `cells` are what it holds in the devices' rows."""
    facts = {"heading": quoted(normalise(heading.text)), "cells": span(cells)}
    if _is_an_order(heading) and any(_place(heading, {heading: cell}) for cell in cells):
        findings.skipped.append(tr("only held against the index: the column {heading}, {cells}", **facts))
    elif heading.discrepancy is Discrepancy.HIDDEN_COLUMN:
        findings.skipped.append(tr("not read: the hidden column {heading}, {cells}", **facts))
    elif heading.text:
        findings.skipped.append(tr("not read: the column {heading}, {cells}", **facts))
    else:
        text = tr("{text} is not read, since its column has no heading", text=quoted(cells[0].text))
        findings.warn_unread(cells[0], and_others(text, cells))
    warn_of_changes([heading, *cells], findings)
    struck = [cell for cell in cells if cell.discrepancy in STROKES]
    if struck:
        text = tr("{text} is struck out, but the rest of its row is read", text=quoted(struck[0].text))
        findings.warn_unread(struck[0], and_others(text, struck))
    for cell in cells:
        if not cell.sheet and looks_like_a_device([cell.text]):
            findings.warn_unread(cell, tr("{text} looks like a device's row, and is not read", text=quoted(cell.text)))


def check_other_names(name: Cell, others: OtherCells, findings: Findings) -> None:
    """Refuses a row in which a column such as 新名称 gives the device another name."""
    for heading, cell in others.items():
        gives_new_names = _NAME.search(heading.text) and _NEW.search(heading.text) and not _OLD.search(heading.text)
        if gives_new_names and match_key(cell.text) and normalise_name(cell.text) != normalise_name(name.text):
            text = tr(
                "the column {heading} ({place}) gives {new} for {name}: keep one column of names",
                heading=quoted(heading.text),
                place=heading.place,
                new=quoted(cell.text),
                name=quoted(name.text),
            )
            findings.error(cell, text)


def check_other_orders(devices: Sequence[OtherCells], findings: Findings) -> None:
    """Reports a column that orders one message's devices otherwise than the index, by which they are sorted."""
    headings: dict[Cell, None] = {}
    for others in devices:
        headings |= dict.fromkeys(others)
    for heading in headings:
        title = normalise(heading.text)
        places = _places(heading, devices)
        are_distinct = len({numbers for numbers, _ in places}) == len(places)
        if _BIT.search(title) and not _BYTE.search(title):
            has_bytes = any(_BYTE.search(other.text) for other in devices[0])
            if has_bytes or are_distinct:  # Bits without their bytes start again in each byte.
                _check_order(heading, places, findings, is_surely_an_order=has_bytes)
        elif _is_an_order(heading):
            _check_order(heading, places, findings, is_surely_an_order=True)
            _check_steps(heading, places, findings)
        elif are_distinct and (_PERHAPS_ORDER.search(title) or _is_unbroken(places)):
            _check_order(heading, places, findings, is_surely_an_order=False)


def _places(heading: Cell, devices: Sequence[OtherCells]) -> _Places:
    """The cells of a column that hold a place, each with its numbers."""
    places = []
    for others in devices:
        if heading in others:
            numbers = _place(heading, others)
            if numbers:
                places.append((numbers, others[heading]))
    return places


def _is_an_order(heading: Cell) -> bool:
    return any(pattern.search(normalise(heading.text)) for pattern in (_ORDER, _BYTE))


def _place(heading: Cell, others: OtherCells) -> tuple[int, ...]:
    """The numbers in a cell such as 3 or 第 8 字节 B1-B0. A bit's come after its byte's."""
    cells = [others[heading]]
    if _BIT.search(normalise(heading.text)):
        byte_cells = [cell for other, cell in others.items() if _BYTE.search(other.text) and other != heading]
        cells = byte_cells + cells
    text = " ".join(normalise(cell.text[:30]).lower() for cell in cells)
    if _PLACE.sub("", text):  # It says more than a place.
        return ()
    numbers = _NUMBER.findall(text)
    return tuple(int(number, 16 if number.startswith("0x") else 10) for number in numbers)


def _is_unbroken(places: _Places) -> bool:
    numbers = sorted(each[0] for each, _ in places)
    return all(after == before + 1 for before, after in pairwise(numbers))


def _check_order(heading: Cell, places: _Places, findings: Findings, *, is_surely_an_order: bool) -> None:
    for (before, _), (numbers, cell) in pairwise(places):
        if numbers < before:
            text = tr(
                "the column {heading} ({place}) gives another order than the index: "
                "make them agree, or delete the column if it is no order",
                heading=quoted(normalise(heading.text)),
                place=heading.place,
            )
            report = findings.error if is_surely_an_order else findings.warn_unread
            report(cell, text)
            return


def _check_steps(heading: Cell, places: _Places, findings: Findings) -> None:
    """Warns of a place that is left free. It moves every device after it, though their order is the same."""
    steps = [(numbers[0] - before[0], cell) for (before, _), (numbers, cell) in pairwise(places)]
    shortest = min((step for step, _ in steps), default=0)
    uneven = [cell for step, cell in steps if step != shortest]
    if uneven and shortest > 0:  # Small devices share a byte, and then the steps tell nothing.
        facts = {"heading": quoted(normalise(heading.text)), "place": heading.place}
        findings.warn_unread(
            uneven[0], tr("the column {heading} ({place}) leaves a gap here, but the index does not", **facts)
        )
