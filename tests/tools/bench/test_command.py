"""The command and its API, against a real daemon."""

import json
import re
import signal
import socket
import time

import pytest

from tests.support.processes import Wire, address, cli, eventually, free_ports, patched
from tests.support.stations import GREEN, SAFE, changed, pair, write
from tests.tools.bench.running import RunningBench


@pytest.fixture
def files():
    return pair((2, 1), ports=free_ports())


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """A bench with no neighbour, for requests that must change nothing."""
    bench = RunningBench(tmp_path_factory.mktemp("bench"), pair((2, 1), ports=free_ports())[0])
    yield bench
    assert "Traceback" not in bench.stop()


def test_a_script_plays_a_station_and_the_sitting_leaves_its_log_and_capture(start, start_bench, files):
    far = start(files[1]).provide()
    bench = start_bench(files[0])
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{32}", bench.url)
    eventually(lambda: bench.state()["state"] == "up")
    state = bench.state()
    assert state["send"] == SAFE
    assert state["receive"]["signals"]["S1"]["aspect"] == "green"
    assert not any(state["faults"].values())

    assert bench.patch(preset="rest")["send"]["sections"]["G2"]["occupancy"] == "clear"
    far.sees("red")
    state = bench.patch(send={"信号机": {"S1": {"显示": "绿"}}}, main="II", faults={"network_a": True})
    assert state["send"]["sections"]["G2"]["occupancy"] == "clear"
    assert state["main"] == "II"
    far.sees("green")

    stopped_at = time.monotonic()
    assert "has sent the safe side" in bench.stop()
    assert bench.process.returncode == 0
    assert far.first(since=stopped_at, state="up", aspect="failed")
    (log,) = bench.folder.glob("*/log.txt")
    done = (
        "at rest",
        "Switched over to system II",
        "Fault on: Network A off",
        "send · signals · S1 · aspect red → green",
    )
    assert [text for text in done if text not in log.read_text(encoding="utf-8")] == []
    (capture,) = bench.folder.glob("*/*.pcapng")
    assert "aspect red -> green" in cli("decode", capture, "--config", bench.file).stdout


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Authorization": None}, 401),
        ({"Authorization": "Bearer"}, 401),
        ({"Authorization": "Bearer wröng"}, 401),
        ({"Host": "rebound.example"}, 403),
        ({"Origin": "http://elsewhere.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
    ],
)
def test_no_route_answers_without_the_token_or_to_another_site(alone, headers, status):
    routes = [("PATCH", "/api/state"), ("OPTIONS", "/api/state"), ("POST", "/sets/load"), ("POST", "/points/start")]
    routes += [("GET", path) for path in ("/", "/api/state", "/live", "/files/x/bench.js", "/download/log", "/nothing")]
    assert {alone.request(method, path, {"preset": "rest"}, headers)[0] for method, path in routes} == {status}
    assert alone.state()["send"] == SAFE


def test_only_the_page_takes_the_token_from_its_address(alone):
    no_header = {"Authorization": None}
    assert alone.request("GET", f"/?token={alone.token}", headers=no_header)[0] == 200
    assert alone.request("PATCH", f"/api/state?token={alone.token}", {"preset": "rest"}, no_header)[0] == 401


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "not valid JSON"),
        (b'{"preset": "rest"', "not valid JSON"),
        ('{"preset": "常态"}'.encode("gbk"), "not valid JSON in UTF-8"),
        (b"[" * 100_000, "not valid JSON"),
        (b" " * 5 * 2**20, "larger than the limit"),
        (b'{"preset": "safe", "preset": "rest"}', "'preset' is repeated"),
        (b'["preset"]', "expected an object"),
        (b'{"preset": "rest", "\\ud800": 1}', "unknown key"),
        (b'{"preset": "rest", "delay_ms": NaN}', "whole number"),
        (b'{"preset": "rest", "send": {"signals": {"S1": {"aspect": "purple"}}}}', "aspect cannot be 'purple'"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_wrong_request_gets_400_with_its_cause_and_changes_nothing(alone, body, cause):
    status, answer = alone.request("PATCH", "/api/state", body)
    assert status == 400
    assert cause in answer["error"]
    assert alone.state()["send"] == SAFE


def test_a_client_that_speaks_no_http_or_hangs_up_changes_nothing(alone):
    """The fixture checks that neither leaves a traceback."""
    head = f"PATCH /api/state HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {alone.token}\r\nContent-Length: 99"
    for data in (b"GET /\xff HTTP/1.1\r\n\r\n", head.encode() + b'\r\n\r\n{"preset": "rest"}'):
        with socket.create_connection(address(alone.origin.removeprefix("http://"))) as client:
            client.sendall(data)
            alone.state()
    assert alone.state()["send"] == SAFE


def test_with_no_neighbour_it_gives_the_daemons_diagnosis_in_the_readers_language(alone):
    english = alone.state()
    chinese = alone.request("GET", "/api/state?lang=zh")[1]
    assert english["state"] == chinese["state"] == "safe"
    assert english["reaction"] == "silent"
    assert english["diagnosis"].isascii()
    assert not chinese["diagnosis"].isascii()


def test_what_keeps_it_from_starting_is_named(directory, files):
    def refusal(data, *flags):
        result = cli("bench", write(directory / "x.yaml", data), "--no-browser", *flags, cwd=directory)
        assert result.stdout == ""
        assert "Traceback" not in result.stderr
        return f"{result.returncode} {result.stderr}"

    assert re.match("2 .*--out-of-service", refusal(files[0]))
    assert re.match(r"2 .*x\.yaml:\d+: station\.id", refusal(changed(files[0], "station.id", "x"), "--out-of-service"))
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        local = files[0]["neighbours"]["Y"]["local"]["II"]["B"]
        taken.bind(address(local))
        assert re.match(f"1 .*{local}: Address already in use", refusal(files[0], "--out-of-service"))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        said = refusal(files[0], "--out-of-service", "--listen", listen)
        assert re.match(f"1 .*{listen}: Address already in use; choose another with --listen", said)
    assert [path.name for path in directory.iterdir()] == ["x.yaml"]


CRASH = """
from cbtc_ci_link.tools.bench.sitting import Sitting
observe = Sitting.observe
def failing(self):
    if self.station.faults.on:
        import asyncio
        if asyncio.current_task().get_name() == "Task-1":
            raise RuntimeError("a bug")
    observe(self)
Sitting.observe = failing
"""


@pytest.mark.long
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGHUP, "a bug"])
def test_however_it_ends_its_last_packets_carry_the_safe_side(start_bench, files, ending):
    with Wire(files[0]) as wire:
        bench = start_bench(files[0], command=patched(CRASH))
        bench.patch(send=GREEN)
        wire.carries("green")
        ended_at = time.monotonic()
        if ending == "a bug":
            bench.patch(faults={"network_b": True})
        else:
            bench.process.send_signal(ending)
        assert bench.process.wait(15) == (1 if ending == "a bug" else 0)
        assert "failed" in wire.aspects(ended_at)
        assert wire.aspects(ended_at + 0.5) <= {"failed"}


@pytest.mark.long
def test_after_the_process_was_stopped_no_green_leaves_it(start_bench, files):
    with Wire(files[0]) as wire:
        bench = start_bench(files[0])
        bench.patch(send=GREEN)
        wire.carries("green")
        bench.process.send_signal(signal.SIGSTOP)
        time.sleep(3.5)
        woke_at = time.monotonic()
        bench.process.send_signal(signal.SIGCONT)
        assert bench.state()["lapse"] == "stalled"
        wire.carries("failed")
        assert wire.aspects(woke_at) == {"failed"}


@pytest.mark.long
def test_requests_without_the_token_do_not_keep_the_values_for_a_minute(start_bench, files):
    with Wire(files[0]) as wire:
        bench = start_bench(files[0])
        bench.patch(send=GREEN)
        quiet_at = wire.carries("green")
        while "failed" not in wire.aspects(quiet_at):
            assert time.monotonic() - quiet_at < 60
            bench.request("GET", "/api/state", headers={"Authorization": None})
            time.sleep(1)
        assert time.monotonic() - quiet_at > 40


@pytest.mark.long
def test_a_point_test_that_is_cut_off_by_the_exit_has_its_record_and_goes_on_next_time(start, start_bench, files):
    start(files[1]).provide()
    request = {"name": "r", "suffix": ".json", "scope": "short", "only": "S1"}

    def question(bench):
        markup = bench.request("GET", "/live?tab=points")[1]["parts"]["question"]
        return re.search(r'data-number="(\d+)".*data-step="see".*?\[(\d+)/', markup, re.DOTALL)

    for place in ("1", "2"):
        bench = start_bench(files[0])
        assert bench.request("POST", "/points/start", request)[0] == 200
        asked = eventually(lambda bench=bench: question(bench))
        assert asked[2] == place
        assert bench.request("PATCH", "/api/state", {"faults": {"loss": True}})[0] == 409
        assert bench.request("POST", "/points/answer", {"answer": "y", "number": int(asked[1])})[0] == 200
        assert bench.request("POST", "/points/answer", {"answer": "y", "number": int(asked[1])})[0] == 400
        bench.stop()
    record = json.loads((bench.folder / "records" / "r.json").read_text(encoding="utf-8"))
    assert [point["result"] for point in record["points"]].count("agreed") == 2
