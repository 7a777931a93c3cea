"""The scenario file, version 1."""

import shlex
from typing import Annotated, Self

from pydantic import Field, PlainValidator, model_validator

from cbtc_ci_link.config.station import Version
from cbtc_ci_link.config.validation import Model, Name, OrEmpty, described
from cbtc_ci_link.simulator.plan import Layout, Seconds
from cbtc_ci_link.simulator.rules import Rule


def _words(text: object) -> list[str]:
    if not isinstance(text, str) or len(text) > 1000 or not (words := shlex.split(text)):
        raise ValueError(f"expected a few words such as 'set X1-LS1', not {described(text)}")
    return words


Words = Annotated[list[str], PlainValidator(_words)]
Values = Annotated[dict[str, str], Field(default_factory=dict)]


class Cast(Model):
    file: str = Field(description="its station file, relative to this one")
    layout: Annotated[Layout, OrEmpty] = Field(description="its sections, signals and routes")


class Step(Model):
    """Something done at a moment, something expected at a moment or over a span, or both."""

    at: Seconds = Field(description="the time in seconds")
    until: Seconds | None = None
    station: Name | None = None
    do: Words | None = None
    refused: bool = False
    fault: Words | None = None
    expect: Values
    never: Values

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if not (self.do or self.fault or self.expect or self.never):
            raise ValueError("this step has nothing in it: add do, fault, expect or never")
        if self.station is None and (self.do or self.expect or self.never):
            raise ValueError("add station: the name of the station that this step is about")
        if self.refused and not self.do:
            raise ValueError("refused is about a command: add do")
        if self.until is not None and (self.until < self.at or not (self.expect or self.never)):
            raise ValueError("until ends the span of expect or never, and cannot come before at")
        return self


class ScenarioFile(Model):
    version: Version = Field(description="the file's format: version: 1")
    title: Name = Field(description="what the scenario shows, in a line")
    shows: list[Rule] = Field(default_factory=list)
    stations: dict[Name, Cast] = Field(min_length=1, max_length=16, description="each station by its name")
    steps: list[Step] = Field(min_length=1, max_length=5000, description="the timed actions, faults and expectations")
