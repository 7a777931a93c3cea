"""Quick bounds of the exhaustive exploration. `make explore` has the deep ones."""

import pytest

from tests.proofs.exploration.search import Bound, Breach, Search, wall_clock_counter

pytestmark = pytest.mark.search


@pytest.mark.parametrize(
    "bound",
    [
        Bound((1, 1), ticks=20, faults=1),
        Bound((1, 2), ticks=14, faults=1, calm_ticks=8),
        Bound((2, 2), ticks=11, faults=1, calm_ticks=8, kinds=("restart", "switch-over"), one_start=True),
    ],
    ids=str,
)
def test_no_order_of_events_breaks_the_promise(bound):
    result = Search(bound).run()
    assert 0 < result.live_endings < result.states


def test_with_two_systems_at_each_end_every_link_is_up_when_the_calm_ends():
    assert Search(Bound((2, 2), ticks=7, faults=0, calm_ticks=8, one_start=True)).run().live_endings == 1


def test_moving_one_system_at_a_time_loses_no_ending():
    bound = Bound((1, 2), ticks=10, faults=1, calm_ticks=8)
    reduced, whole = Search(bound).run(), Search(bound, reduced=False).run()
    assert reduced.live_endings == whole.live_endings
    assert reduced.states < whole.states


def test_the_counter_used_twice_is_found_when_the_wall_clock_is_put_back():
    with pytest.raises(Breach, match=r"after that of tick.*restart \d at 1000"):
        Search(Bound((1, 1), 13, 3, kinds=("duplicate", "restart")), wall_clock_counter, reduced=False).run()
