"""python -m tests.campaign --cycles 100000000"""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor

from tests.campaign.oracle import Broken
from tests.campaign.run import Tally, run_seed

BATCH = 16


def attempt(seed):
    try:
        return run_seed(seed)
    except Broken as error:
        return str(error)


def main():
    parser = argparse.ArgumentParser(description="The fault campaign. A failure prints its seed; --seed repeats it.")
    parser.add_argument("--cycles", type=int, default=1, help="stop after so many; by default one seed is run")
    parser.add_argument("--minutes", type=float, default=60, help="or after so long")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--keep-going", action="store_true", help="do not stop at the first failure")
    arguments = parser.parse_args()
    total, failures, seed, began = Tally(), 0, arguments.seed, time.monotonic()
    with ProcessPoolExecutor(arguments.jobs) as pool:
        while total.cycles < arguments.cycles and (arguments.keep_going or not failures):
            if time.monotonic() - began >= 60 * arguments.minutes:
                break
            seeds = range(seed, seed + (BATCH * arguments.jobs if arguments.cycles > 1 else 1))
            for result in pool.map(attempt, seeds):
                if isinstance(result, str):
                    failures += 1
                    print(f"FAILED {result}", flush=True)
                else:
                    total.add(result)
            seed = seeds.stop
    print(f"seeds {arguments.seed} to {seed - 1}: {total.cycles:,} cycles in {time.monotonic() - began:.0f} s")
    print(f"{total.faults.total():,} faults: {dict(total.faults.most_common())}")
    print(f"recoveries by the cycles that they took: {dict(sorted(total.recoveries.items()))}")
    print(f"the oldest value had {total.closest:.1%} of the age that the promise allows")
    print(f"sites: {dict(total.sites)}")
    print(f"{total.files_put_right:,} wrong files were put right at once, since no twin was there to compare with")
    print(f"{failures} seeds failed")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
