"""The station at rest."""

import pytest

from cbtc_ci_link.kernel.messages.codec import Codec
from cbtc_ci_link.kernel.messages.layout import Device, Layout, MessageLayout
from cbtc_ci_link.kernel.messages.profiles import CAMET, CTCS2
from cbtc_ci_link.tools.rest import rest_state


def one_of_each(profile, **device):
    return Layout(profile, tuple(MessageLayout(t, () if t.opaque else (Device("D", **device),)) for t in profile.types))


@pytest.mark.parametrize("profile", [CTCS2, CAMET])
def test_every_kind_has_a_state_at_rest_that_breaks_no_rule(profile):
    layout = one_of_each(profile)
    assert Codec(layout).encode(rest_state(layout)).state == rest_state(layout)


def test_at_rest_sections_are_clear_signals_at_stop_and_switches_detected():
    state = rest_state(one_of_each(CTCS2))
    assert state["sections"]["D"] == {
        "fault_lock": "unlocked",
        "overlap_lock": "unlocked",
        "route_lock": "unlocked",
        "occupancy": "clear",
        "direction": "none",
        "blocking": "unblocked",
    }
    assert state["signals"]["D"]["aspect"] == "red"
    assert state["shunt_signals"]["D"]["aspect"] == "stop"
    assert state["switches"]["D"]["position"] == "normal"


def test_a_field_that_is_not_in_use_has_no_value_at_rest():
    state = rest_state(one_of_each(CTCS2, unused=frozenset({"lamp"})))
    assert "lamp" not in state["signals"]["D"]
