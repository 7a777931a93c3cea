"""The tables of `annex_a.yaml`, and the conditions in them: whether one holds, and which of its terms do not."""

import ast
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Literal

from pydantic import Field

from cbtc_ci_link.service.config.document import read_document
from cbtc_ci_link.service.config.validation import Model
from cbtc_ci_link.tools.simulator.plan import CircuitPlan, Names

Reader = Callable[[str], bool | None]
"""The state of a relay, a button or a fact; None if it is unknown."""

Colour = Literal[
    "dark",
    "white",
    "red",
    "yellow",
    "green",
    "blue",
    "light_blue",
    "white_flashing",
    "red_flashing",
    "yellow_flashing",
    "green_flashing",
]

TABLES = Path(__file__).with_name("annex_a.yaml")


class Relay(Model):
    """A relay that a circuit drives.

    It leaves its normal state `when` a condition holds. It returns after `seconds`, or when `until` holds, or, with
    neither, as soon as `when` no longer holds.
    """

    clause: str
    normally: Literal["picked", "dropped"]
    when: str
    until: str | None = None
    seconds: float | None = None


class RouteCheck(Model):
    """What the routes in one role need in order to be set, and for as long as their signal is open."""

    clause: str
    role: str
    to_set: str | None = None
    to_clear: str | None = None


class AuxiliaryRules(Model):
    """What a hump's auxiliary signal checks, beside all that any signal does."""

    clause: str
    needs: str
    orders: dict[str, str]
    """For each aspect, how the hump asks for it."""
    stop_button: str


class CircuitKind(Model):
    """One kind of circuit, as `annex_a.yaml` defines it."""

    clause: str
    roles: Names
    buttons: Names
    """Those that spring back (自复式)."""
    latching_buttons: Names
    """Those that stay pressed (非自复式)."""
    reads: Names
    receives: dict[str, str] = Field(default_factory=dict)
    """Of the relays that it reads, those that can come over the link, with the name that each has there."""
    optional: Names
    sends: Names
    drives: dict[str, Relay]
    checks: list[RouteCheck] = Field(default_factory=list)
    auxiliary_signal: AuxiliaryRules | None = None
    locks: str | None = None
    """While this holds, the circuit's sections and switches are locked."""
    lamps: dict[str, dict[Colour, str]] = Field(default_factory=dict)
    """A lamp shows the first colour whose condition holds, and is otherwise dark."""


@cache
def circuit_kinds() -> dict[str, CircuitKind]:
    return {name: CircuitKind.model_validate(kind) for name, kind in read_document(TABLES).data.items()}


def linked_names(plan: CircuitPlan) -> dict[str, str]:
    """The `misc` device of each relay that the circuit reads over the link."""
    receives = circuit_kinds()[plan.kind].receives if plan.linked else {}
    return {relay: plan.prefix + name for relay, name in receives.items()}


class Term:
    """A relay, a button or a fact, with the state that a condition asks of it."""

    def __init__(self, name: str, wanted: bool) -> None:
        self.name = name
        self.wanted = wanted
        self.terms = [self]

    def unmet(self, read: Reader) -> list["Term"]:
        return [] if read(self.name) is self.wanted else [self]


class _Combination:
    """Conditions joined by `and`, or by `or`."""

    def __init__(self, parts: list["Term | _Combination"], needs_all: bool) -> None:
        self.terms: list[Term] = [term for part in parts for term in part.terms]
        self._parts = parts
        self._needs_all = needs_all

    def unmet(self, read: Reader) -> list[Term]:
        """Return the terms that keep it from holding: of `and` its first part that fails, and of `or` all."""
        found = []
        for part in self._parts:
            unmet = part.unmet(read)
            if unmet and self._needs_all:
                return unmet
            if not unmet and not self._needs_all:
                return []
            found += unmet
        return found


@cache
def parsed(condition: str) -> Term | _Combination:
    return _parse(ast.parse(condition, mode="eval").body)


def _parse(node: ast.expr) -> Term | _Combination:
    match node:
        case ast.BoolOp(operator, values):
            return _Combination([_parse(value) for value in values], isinstance(operator, ast.And))
        case ast.UnaryOp(ast.Not(), operand):
            return Term(_name(operand), wanted=False)
        case _:
            return Term(_name(node), wanted=True)


def _name(node: ast.expr) -> str:
    return ast.unparse(node).replace(" - ", "-")  # Python reads JBD-U as a subtraction.


def holds(condition: str, read: Reader) -> bool:
    """Evaluate a condition. What is unknown is neither picked nor dropped."""
    return not parsed(condition).unmet(read)
