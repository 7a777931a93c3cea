"""Reads `annex_a.yaml`, and evaluates its conditions."""

import ast
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Literal

from pydantic import Field

from cbtc_ci_link.service.config.document import read_document
from cbtc_ci_link.service.config.validation import Model
from cbtc_ci_link.tools.simulator.plan import Names

Reader = Callable[[str], bool | None]
"""The state of a relay, a button or a fact; None if it is unknown."""


class Relay(Model):
    clause: str
    normally: Literal["picked", "dropped"]
    when: str
    until: str | None = None
    seconds: float | None = None


class Check(Model):
    clause: str
    role: str
    to_set: str | None = None
    to_clear: str | None = None


class Kind(Model):
    clause: str
    roles: Names
    buttons: Names
    """自复式."""
    latching_buttons: Names
    """非自复式."""
    reads: Names
    receives: dict[str, str] = Field(default_factory=dict)
    """Of the relays that it reads, those that can come over the link, with the name that each has there."""
    optional: Names
    sends: Names
    drives: dict[str, Relay]
    checks: list[Check] = Field(default_factory=list)
    locks: str | None = None
    """While this holds, the circuit's sections and switches are locked."""


@cache
def kinds() -> dict[str, Kind]:
    data = read_document(Path(__file__).with_name("annex_a.yaml")).data
    return {name: Kind.model_validate(kind) for name, kind in data.items()}


def holds(condition: str, read: Reader) -> bool:
    return _compiled(condition)(read)


@cache
def _compiled(condition: str) -> Callable[[Reader], bool]:
    return _compile(ast.parse(condition, mode="eval").body)


def _compile(node: ast.expr) -> Callable[[Reader], bool]:
    match node:
        case ast.BoolOp(operator, values):
            parts, combine = [*map(_compile, values)], all if isinstance(operator, ast.And) else any
            return lambda read: combine(part(read) for part in parts)
        case ast.UnaryOp(ast.Not(), operand):
            name, wanted = ast.unparse(operand), False
        case _:
            name, wanted = ast.unparse(node), True
    return lambda read: read(name) is wanted
