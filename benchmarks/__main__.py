import argparse
import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import core, decode, history, latency, resources

MEASUREMENTS = {
    measure.__name__: measure
    for measure in (
        *(latency.cycle, latency.arrival, latency.clock_apart, latency.safe_side, latency.busy, core.core),
        *(resources.one, resources.typical, resources.large, resources.start, resources.soak),
        *(decode.decode, decode.window),
        *(history.history, history.stream),
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="About an hour in all, on loopback.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of: {', '.join(MEASUREMENTS)}")
    parser.add_argument("--scale", type=float, default=1, help="multiplies every duration; 0.05 gives a first look")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - MEASUREMENTS.keys():
        parser.error(f"no measurement {', '.join(unknown)}")
    print("| what | figure | beside | target | met |\n| --- | --- | --- | --- | --- |", flush=True)
    all_met = True
    for name in arguments.names or MEASUREMENTS:
        with TemporaryDirectory(prefix="cbtc-bench-") as directory, ExitStack() as stack:
            for result in MEASUREMENTS[name](stack, Path(directory), arguments.scale):
                met = "" if not result.target else "yes" if result.met else "**no**"
                print(f"| {' | '.join(result[:4])} | {met} |", flush=True)
                all_met &= result.met
    return 0 if all_met else 1


sys.exit(main())
