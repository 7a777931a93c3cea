"""Quick bounds of the exhaustive exploration. `make explore` has the deep ones."""

import pytest

from tests.exploration.search import Bound, Breach, Search, wall_clock_counter

pytestmark = pytest.mark.search


@pytest.mark.parametrize("bound", [Bound((1, 1), ticks=20, faults=1), Bound((1, 2), 14, 1, calm_ticks=8)], ids=str)
def test_no_order_of_events_breaks_the_promise(bound):
    result = Search(bound).run()
    assert 0 < result.live_endings < result.states


def test_the_counter_used_twice_is_found_when_the_wall_clock_is_put_back():
    with pytest.raises(Breach, match=r"after that of tick.*restart \d at 1000"):
        Search(Bound((1, 1), 13, 3, kinds=("duplicate", "restart")), wall_clock_counter).run()
