"""python -m tests.proofs.campaign --cycles 100000000"""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack

from tests.proofs.campaign.oracle import EXEMPT_ECHOES, Broken

BATCH = 4
VALUE_PATH = (
    *("kernel/*", "service/interlocking/*", "client.py", "service/host/clocks.py", "service/host/finished_file.py"),
    *(f"service/daemon/{name}.py" for name in ("core", "engine", "reloads", "rereading", "daemon_config")),
    *(f"service/config/{name}.py" for name in ("meanings", "resolve", "devices", "overrides", "addresses")),
)


def attempt(seed):
    from tests.proofs.campaign.run import run_seed

    try:
        return run_seed(seed)
    except Broken as error:
        return str(error)


def campaign(arguments):
    """Returns how many seeds failed. The product is imported only here, so that coverage sees that too."""
    from tests.proofs.campaign.run import Tally

    total, failures, seed, began = Tally(), 0, arguments.seed, time.monotonic()
    with ExitStack() as stack:
        each = map if arguments.jobs == 1 else stack.enter_context(ProcessPoolExecutor(arguments.jobs)).map
        batch = 1 if arguments.jobs == 1 or arguments.cycles == 1 else BATCH * arguments.jobs
        while total.cycles < arguments.cycles and (arguments.keep_going or not failures):
            if time.monotonic() - began >= 60 * arguments.minutes:
                break
            for result in each(attempt, range(seed, seed + batch)):
                if isinstance(result, str):
                    failures += 1
                    print(f"FAILED {result}", flush=True)
                else:
                    total.add(result)
            seed += batch
    print(f"seeds {arguments.seed} to {seed - 1}: {total.cycles:,} cycles in {time.monotonic() - began:.0f} s")
    print(f"{total.faults.total():,} faults: {dict(total.faults.most_common())}")
    print(f"recoveries by the cycles that they took: {dict(sorted(total.recoveries.items()))}")
    print(f"the oldest value had {total.closest:.1%} of the age that the promise allows")
    print(f"sites: {dict(total.sites)}")
    for what in sorted({*total.counts, EXEMPT_ECHOES}):
        print(f"{total.counts[what]:,} {what}")
    print(f"{total.files_put_right:,} wrong files were put right at once, since no twin was there to compare with")
    print(f"{failures} seeds failed")
    return failures


def with_coverage(arguments):
    """Also lists the lines and branches of the value path that no seed entered."""
    from coverage import Coverage

    include = [f"*/cbtc_ci_link/{pattern}" for pattern in VALUE_PATH]
    coverage = Coverage(data_file=None, config_file=False, branch=True, source=["cbtc_ci_link"])
    arguments.jobs = 1
    coverage.start()
    failures = campaign(arguments)
    coverage.stop()
    coverage.report(include=include, show_missing=True, skip_covered=True)
    return failures


def main():
    parser = argparse.ArgumentParser(description="The fault campaign. A failure prints its seed; --seed repeats it.")
    parser.add_argument("--cycles", type=int, default=1, help="stop after so many; by default one seed is run")
    parser.add_argument("--minutes", type=float, default=60, help="or after so long")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--keep-going", action="store_true", help="do not stop at the first failure")
    parser.add_argument("--coverage", action="store_true", help="list what is never entered of the value path; one job")
    arguments = parser.parse_args()
    failures = with_coverage(arguments) if arguments.coverage else campaign(arguments)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
