"""The scenario file, version 1."""

import shlex
from contextlib import suppress
from typing import Annotated, Self

from pydantic import Field, PlainValidator, model_validator

from cbtc_ci_link.service.config.scalars import Name, described
from cbtc_ci_link.service.config.station import Version
from cbtc_ci_link.service.config.validation import Model, OrEmpty
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.simulator.plan import Seconds, TrackLayout
from cbtc_ci_link.tools.simulator.rules import Rule

_MAX_COMMAND_LENGTH = 1000


def _split_words(text: object) -> list[str]:
    words: list[str] = []
    if isinstance(text, str) and len(text) <= _MAX_COMMAND_LENGTH:
        with suppress(ValueError):  # A quotation is not closed.
            words = shlex.split(text)
    if not words:
        raise ValueError(tr("expected a few words such as 'set X1-LS1', not {given}", given=described(text)))
    return words


Words = Annotated[list[str], PlainValidator(_split_words)]
Values = Annotated[dict[str, str], Field(default_factory=dict)]


class ScenarioStation(Model):
    """One station of a scenario: its station file and its track layout."""

    file: str = Field(description=mark("its station file, relative to this one"))
    layout: Annotated[TrackLayout, OrEmpty] = Field(description=mark("its sections, signals and routes"))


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
    def _check_combination(self) -> Self:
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
    """A scenario as its file gives it."""

    version: Version = Field(description=mark("the file's format: version: 1"))
    title: Name = Field(description=mark("what the scenario shows, in a line"))
    title_zh: Name | None = None
    invariants: bool = False
    shows: list[Rule] = Field(default_factory=list)
    stations: dict[Name, ScenarioStation] = Field(
        min_length=1, max_length=16, description=mark("each station by its name")
    )
    steps: list[Step] = Field(
        min_length=1, max_length=5000, description=mark("the timed actions, faults and expectations")
    )
