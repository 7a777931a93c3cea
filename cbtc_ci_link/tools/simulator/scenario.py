"""The scenario file, version 1."""

import shlex
from typing import Annotated, Self

from pydantic import Field, PlainValidator, model_validator

from cbtc_ci_link.service.config.scalars import Name, described
from cbtc_ci_link.service.config.station import Version
from cbtc_ci_link.service.config.validation import Model, OrEmpty
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.simulator.plan import Layout, Seconds
from cbtc_ci_link.tools.simulator.rules import Rule


def _words(text: object) -> list[str]:
    try:
        words = shlex.split(text) if isinstance(text, str) and len(text) <= 1000 else []
    except ValueError:  # A quotation is not closed.
        words = []
    if not words:
        raise ValueError(tr("expected a few words such as 'set X1-LS1', not {given}", given=described(text)))
    return words


Words = Annotated[list[str], PlainValidator(_words)]
Values = Annotated[dict[str, str], Field(default_factory=dict)]


class Cast(Model):
    file: str = Field(description=mark("its station file, relative to this one"))
    layout: Annotated[Layout, OrEmpty] = Field(description=mark("its sections, signals and routes"))


class Step(Model):
    """Something done at a moment, something expected at a moment or over a span, or both."""

    at: Seconds = Field(description=mark("the time in seconds"))
    until: Seconds | None = None
    station: Name | None = None
    do: Words | None = None
    refused: bool = False
    may_be_refused: bool = False
    fault: Words | None = None
    expect: Values
    never: Values

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if not (self.do or self.fault or self.expect or self.never):
            raise ValueError(tr("this step has nothing in it: add do, fault, expect or never"))
        if self.station is None and (self.do or self.expect or self.never):
            raise ValueError(tr("add station: the name of the station that this step is about"))
        if (self.refused or self.may_be_refused) and not self.do:
            raise ValueError(tr("refused is about a command: add do"))
        if self.until is not None and (self.until < self.at or not (self.expect or self.never)):
            raise ValueError(tr("until ends the span of expect or never, and cannot come before at"))
        return self


class ScenarioFile(Model):
    version: Version = Field(description=mark("the file's format: version: 1"))
    title: Name = Field(description=mark("what the scenario shows, in a line"))
    title_zh: Name | None = None
    invariants: bool = False
    shows: list[Rule] = Field(default_factory=list)
    stations: dict[Name, Cast] = Field(min_length=1, max_length=16, description=mark("each station by its name"))
    steps: list[Step] = Field(
        min_length=1, max_length=5000, description=mark("the timed actions, faults and expectations")
    )
