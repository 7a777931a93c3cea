import pytest

from tests.tools.bench.running import RunningBench


@pytest.fixture
def start_bench(directory):
    started = []

    def start_bench(data, *flags, **more):
        started.append(RunningBench(directory, data, *flags, **more))
        return started[-1]

    yield start_bench
    for bench in started:
        bench.process.kill()
        bench.process.wait()
        bench.process.stdout.close()
        bench.process.stderr.close()
