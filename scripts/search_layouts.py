"""Searches each shipped layout for a breach of the invariants, for so many seconds of processor time."""

import sys
import time
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from cbtc_ci_link.tools.simulator.explorer import Explorer, as_scenario
from cbtc_ci_link.tools.simulator.loading import SHIPPED, load_scenario


def search(name: str, seconds: float, seed: int) -> bool:
    """Search one layout and print the result. Return whether there was a breach."""
    explorer = Explorer(load_scenario(SHIPPED / f"{name}.yaml"), (), seed)
    began = time.process_time()
    found = explorer.search(lambda: time.process_time() - began < seconds)
    counts = explorer.counts
    tried = f"{counts.steps} steps in {counts.episodes} episodes and {time.process_time() - began:.0f} s"
    if found is None:
        print(f"{name}: no breach in {tried}", flush=True)
        return False
    breach, trace = explorer.shrink(*found)
    print(f"{name}: BREACH after {tried}: {breach}\n{as_scenario(explorer.scenario, breach, trace)}", flush=True)
    return True


def main() -> int:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("layouts", nargs="*", default=sorted(path.stem for path in SHIPPED.glob("*.yaml")))
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.jobs) as pool:
        breaches = list(pool.map(partial(search, seconds=arguments.seconds, seed=arguments.seed), arguments.layouts))
    return 1 if any(breaches) else 0


if __name__ == "__main__":
    sys.exit(main())
