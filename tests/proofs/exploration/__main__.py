"""python -m tests.proofs.exploration"""

import sys
import time

from tests.proofs.exploration.search import Bound, Breach, Search, wall_clock_counter

TWICE = Bound((1, 1), ticks=15, faults=3, kinds=("duplicate", "restart"))
BOUNDS = (
    Bound((1, 1), ticks=24, faults=1),
    Bound((1, 1), ticks=10, faults=2),
    Bound((1, 2), ticks=18, faults=1, calm_ticks=8),
    Bound((2, 2), ticks=12, faults=0),
    Bound((2, 2), ticks=20, faults=1, calm_ticks=8, kinds=("restart", "switch-over"), one_start=True),
)


def main():
    for bound in BOUNDS:
        began = time.monotonic()
        print(f"{bound}: {Search(bound).run()} in {time.monotonic() - began:.0f} s", flush=True)
    try:
        # It stops at its first find, which the order of the unreduced search reaches sooner.
        Search(TWICE, wall_clock_counter, judge_order=False, reduced=False).run()
    except Breach as breach:
        print(f"With the counter from the wall clock, as it must: {breach}")
        return 0
    print("The counter used twice was not found, so the search proves nothing.")
    return 1


if __name__ == "__main__":
    sys.exit(main())
