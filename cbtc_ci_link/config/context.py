"""What the validators of a station file have learnt so far.

Checks across keys use this and not the finished model, so that one wrong value does not hide another.
"""

from dataclasses import dataclass, field

from pydantic import ValidationInfo

from cbtc_ci_link.link.settings import Address
from cbtc_ci_link.messages.tables import Profile
from cbtc_ci_link.rssp.frames import SystemId


@dataclass
class Context:
    has_twin: bool
    period_ms: int | None = None
    address: int | None = None
    systems: set[SystemId] | None = None
    ids: set[int] = field(default_factory=set)
    owners: dict[Address, SystemId] = field(default_factory=dict)
    pairs: set[tuple[Address, Address]] = field(default_factory=set)
    profile: Profile | None = None
    """Of the neighbour being validated."""


def known(info: ValidationInfo) -> Context:
    assert isinstance(info.context, Context)
    return info.context
