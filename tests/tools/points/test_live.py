"""`points` on real daemons."""

import copy
import json
import re
import signal
import time
from contextlib import closing

import pytest

from benchmarks.stations import FULL
from cbtc_ci_link.service.host.status_client import parse_status
from cbtc_ci_link.tools.points import PointTestError
from cbtc_ci_link.tools.points.connection import ProviderConnection
from cbtc_ci_link.tools.points.guards import check_station
from cbtc_ci_link.tools.points.plan import Place
from tests.support.processes import COMMAND, cli, connect, eventually, free_ports, patched
from tests.support.stations import changed, pair, settings_of, write
from tests.tools.points.interlocking import YARD, Interlocking
from tests.tools.points.rig import arguments, ends, status_json

SHUNT = {"shunt_signals": ["D1", "D2"]}
SHORT_IDLE_TIMEOUT = patched("from cbtc_ci_link.tools.points import question; question.IDLE_TIMEOUT_S = 4")


def shunting(**more):
    return pair(ports=free_ports(), **{"send": SHUNT, "receive": SHUNT} | more)


def aspect(daemon):
    """Of D1, as it arrives over a link that is up."""
    link = daemon.link()
    return link["state"] == "up" and link["receive"]["shunt_signals"]["D1"]["aspect"]


def at_proceed(spawn, x, y, record, *more, command=COMMAND):
    process = spawn(arguments(x, record, *more), command)
    print("y", file=process.stdin, flush=True)
    eventually(lambda: aspect(y) == "proceed", 40)
    return process


def results(record):
    return [point["result"] for point in json.loads(record.read_text())["points"]]


def test_it_refuses_a_daemon_in_service_or_with_another_file(start, directory, here):
    x, record = start(shunting()[0]), directory / "record.json"
    x.status()

    def refusal(arguments):
        status, text = here(arguments)
        assert not list(directory.glob("record*"))
        return f"{status} {text}"

    def with_file(key, value):
        file = write(directory / "other.yaml", changed(x.data, key, value))
        eventually(lambda: not x.status()["provider_connected"])
        return refusal(arguments(x, record, file=file))

    assert re.match("2 .*add --out-of-service", refusal(arguments(x, record)[:-1]))
    assert re.match("2 .*ends in", refusal(arguments(x, directory / "record.pdf")))
    assert re.match("2 .*is not the other end", refusal(arguments(x, record, "--far", x.run_dir)))
    assert re.match("2 .*D2.*D1", with_file("neighbours.Y.send.shunt_signals", ["D2", "D1"]))
    assert re.match("2 .*parameters for 'Y' differ", with_file("neighbours.Y.data_version", 7))
    assert re.match("2 .*addresses for 'Y' differ", with_file("neighbours.Y.remote.I.B", "127.0.0.1:9999"))
    eventually(lambda: not x.status()["provider_connected"])
    with connect(x.provider_socket):
        x.keeps_cycling(5)  # Silent for longer than the provider's timeout, so the daemon would let another in.
        assert re.match("1 .*is connected to system I", refusal(arguments(x, record)))
    assert not x.events("provider_up")


def test_a_rehearsal_does_not_pass_for_the_site_and_no_run_leaves_an_earlier_record_in_its_place(start, directory):
    (ours, mirror), record = shunting(send={"misc": ["A"]}, receive={}), directory / "record.json"
    mirror["neighbours"]["X"] |= {"send": {}, "receive": {"misc": ["A"]}}
    x, y = start(ours), start(mirror)
    y.status(), x.status()

    def points(daemon, answers):
        return cli(*arguments(daemon, record), input=answers).returncode

    def names():
        return sorted(path.name for path in directory.glob("record*.json"))

    assert points(x, "y\n") == 1
    assert points(x, "y\n") == 0
    assert names() == ["record.json"]
    rehearsal = record.read_bytes()

    x.kill()
    assert points(x, "") == 1
    assert names() == ["record.1.json"]

    site = start(changed(ours, "neighbours.Y.remote.I.A", f"127.0.0.8:{free_ports(1)[0]}"))
    site.status()
    assert points(site, "") == 1
    assert results(record) == ["untested"] * 2

    edited = record.read_bytes() + b"\n"
    record.write_bytes(edited)
    assert points(site, "") == 1
    assert [(directory / name).read_bytes() for name in names()[:-1]] == [rehearsal, edited]


def test_it_raises_an_alarm_and_gives_way_to_the_interlocking(start, spawn, directory):
    x, y = map(start, shunting())
    y.status(), x.status()
    process = at_proceed(spawn, x, y, directory / "record.json")
    eventually(lambda: "under_test" in x.alarms())
    x.provide({"shunt_signals": {"D1": {"aspect": "stop"}}})
    eventually(lambda: aspect(y) == "stop")
    assert process.wait(30) == 1
    said = process.stdout.read()
    assert "the test has given way" in said
    assert "sends the safe side again" not in said
    eventually(lambda: "under_test" not in x.alarms())


def test_a_daemon_that_would_not_give_way_is_refused():
    station = ends(SHUNT)[0]
    status = parse_status(status_json(station, version="0.2.0"))
    with pytest.raises(PointTestError, match=r"older release 0\.2\.0"):
        check_station(station, station.links[0], status)


def test_an_illegal_device_that_reads_as_the_safe_side_passes_no_point(start, spawn, directory):
    """Only our file knows that a valid overlap needs G1 locked, so the neighbour can send one without it."""
    (ours, theirs), record = pair(ports=free_ports(), send={}, receive={}), directory / "record.json"
    signal = {"name": "S1", "unused": ["aspect", "approach_lock", "blocking", "lamp"]}
    ours["neighbours"]["Y"]["receive"] = {"sections": ["G1"], "signals": [signal | {"overlap_sections": ["G1"]}]}
    theirs["neighbours"]["X"]["send"] = {"sections": ["G1"], "signals": [signal]}
    x, y = start(ours), start(theirs)
    provider, valid = y.provide({}), {"signals": {"S1": {"overlap": "valid"}}}
    x.status()
    process = spawn(arguments(x, record))

    def reads(*texts):
        for text in texts:
            assert any(text in line for line in process.stdout), text

    print("g S1", file=process.stdin, flush=True)
    reads("S1 overlap = valid", "Ask the other party")
    provider.say(state=valid | {"sections": {"G1": {"overlap_lock": "locked"}}})
    reads("S1 overlap = invalid", "Ask the other party")
    provider.say(state=valid)
    assert "illegal or default code" in process.stdout.readline()
    process.communicate(timeout=30)
    assert results(record)[-1] == "untested"


@pytest.mark.long
def test_a_short_part_passes_against_an_interlocking_that_moves_things_together(start, spawn, directory):
    (x, y), record = map(start, pair(ports=free_ports(), send=YARD, receive=YARD)), directory / "record.json"
    far = Interlocking(YARD)
    provider = y.provide(copy.deepcopy(far.state))
    eventually(lambda: x.status() and x.link()["receive"]["signals"]["S"]["aspect"] == "red", 40)
    process = spawn(arguments(x, record, "--scope", "short", "--only", "receive.sections"))
    for line in process.stdout:
        if asked := re.search(r"receive  (\S+) (\S+) (\S+) = (\S+)", line):
            for step in far.steps(*asked.groups()):
                far.apply(step)
                provider.say(state=copy.deepcopy(far.state))
                time.sleep(0.3)
        elif "belong to what the other party did" in line:
            print("y", file=process.stdin, flush=True)
    assert process.wait(30) == 0
    assert any("confirmed" in point for point in json.loads(record.read_text())["points"])


def test_the_connection_itself_gives_the_safe_side_when_its_caller_is_stuck_in_a_wait(start, monkeypatch):
    x = start(shunting()[0])
    x.status()
    station = settings_of(x.data)[0]

    def sends(aspect):
        return connection.poll() or x.link()["send"]["shunt_signals"]["D1"]["aspect"] == aspect

    with closing(ProviderConnection(station, station.links[0], x.run_dir)) as connection:
        connection.send({Place("shunt_signals", "D1", "aspect"): "proceed"})
        eventually(lambda: sends("proceed"))
        monkeypatch.setattr("cbtc_ci_link.tools.points.connection.IDLE_TIMEOUT_S", 0)
        connection.keep_alive()
        eventually(lambda: sends("failed"))
        assert x.status()["provider"] == "up"


def test_left_alone_it_sends_the_safe_side_and_counts_no_late_answer(start, spawn, directory):
    (x, y), record = map(start, shunting()), directory / "record.json"
    eventually(lambda: y.link()["state"] == x.link()["state"] == "up", 40)
    process = at_proceed(spawn, x, y, record, command=SHORT_IDLE_TIMEOUT)
    eventually(lambda: aspect(y) == "failed")
    print("y", file=process.stdin, flush=True)
    eventually(lambda: aspect(y) == "proceed")
    assert "so the safe side is being sent" in process.communicate(timeout=30)[0]
    assert results(record)[:2] == ["agreed", "untested"]


@pytest.mark.long
def test_the_safe_side_is_on_the_wire_a_minute_after_the_last_key(start, spawn, directory):
    x, y = map(start, shunting())
    y.status(), x.status()
    at_proceed(spawn, x, y, directory / "record.json")
    time.sleep(55)
    assert aspect(y) == "proceed"
    eventually(lambda: aspect(y) == "failed", 5)


@pytest.mark.parametrize(
    "ending",
    [
        signal.SIGTERM,
        signal.SIGKILL,
        *(pytest.param(n, marks=pytest.mark.long) for n in (signal.SIGINT, signal.SIGHUP)),
    ],
)
def test_however_it_ends_the_safe_side_remains_and_no_answer_is_lost(start, spawn, directory, ending):
    (x, y), record = map(start, shunting()), directory / "record.json"
    y.status(), x.status()
    record.write_text("an earlier record")
    process = at_proceed(spawn, x, y, record)
    process.send_signal(ending)
    assert process.wait(30) == (-ending if ending == signal.SIGKILL else 1)
    eventually(lambda: aspect(y) == "failed")
    assert (directory / "record.1.json").read_text() == "an earlier record"
    if ending == signal.SIGKILL:
        assert not record.exists()
        assert cli(*arguments(x, record), input="").returncode == 1
    assert results(record) == ["agreed", *["untested"] * 11]


@pytest.mark.long
def test_a_stopped_test_leaves_the_safe_side_and_never_takes_the_place_back(start, spawn, directory):
    x, y = map(start, shunting())
    y.status(), x.status()
    process = at_proceed(spawn, x, y, directory / "record.json")
    process.send_signal(signal.SIGSTOP)
    eventually(lambda: aspect(y) == "failed")
    x.provide({"shunt_signals": {"D1": {"aspect": "stop"}}})
    eventually(lambda: aspect(y) == "stop")
    process.send_signal(signal.SIGCONT)
    assert process.wait(30) == 1
    assert aspect(y) == "stop"
    assert "given the provider's place to another" in process.stdout.read()


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(
            lambda data: changed(data, "neighbours.Y.remote.I.B", f"127.0.0.8:{free_ports(1)[0]}"),
            marks=pytest.mark.long,
        ),
        lambda data: data | {"neighbours": {"Z": data["neighbours"]["Y"]}},
        pytest.param(
            lambda data: changed(data, "neighbours.Y.send.shunt_signals", ["D2", "D1"]), marks=pytest.mark.long
        ),
    ],
    ids=["address", "name", "order"],
)
def test_a_reload_that_changes_the_link_ends_the_test(start, spawn, directory, change):
    x, y = map(start, shunting())
    y.status(), x.status()
    process = at_proceed(spawn, x, y, directory / "record.json")
    write(x.file, change(x.data))
    assert cli("reload", "--same-version", "--run-dir", x.run_dir).returncode == 0
    assert process.wait(30) == 1
    assert "reloaded" in process.stdout.read()


@pytest.mark.long
def test_another_neighbour_gets_the_safe_side_and_its_reload_does_not_end_the_test(start, spawn, directory, here):
    (ours, theirs), record = shunting(), directory / "record.json"
    ours["neighbours"]["Z"] = changed(shunting()[0]["neighbours"]["Y"], "rssp.address", 0x0303) | {"id": 3}
    x, y = start(ours), start(theirs)
    y.status(), x.status()
    assert here(arguments(x, record))[0] == 2
    process = at_proceed(spawn, x, y, record, "--neighbour", "Y")
    write(x.file, changed(ours, "neighbours.Z.data_version", 7))
    assert cli("reload", "--run-dir", x.run_dir).returncode == 0
    process.communicate("y\ny\n", timeout=30)
    assert results(record)[:4] == ["agreed", "agreed", "agreed", "untested"]
    assert not x.events("device_changed", neighbour="Z")


@pytest.mark.long
def test_two_systems_at_each_end_test_at_once_and_an_interlocking_on_the_twin_ends_it(start, spawn, directory):
    files = shunting(systems=(2, 2), profile="camet-04011.5", send={"cross_checks": ["Z1", "Z2"]})
    files = [
        changed(f, f"neighbours.{n}.receive", {"cross_checks": ["Z1", "Z2"]}) for f, n in zip(files, "YX", strict=True)
    ]
    x, twin, y, _ = daemons = [start(data, system) for data in files for system in ("I", "II")]
    eventually(lambda: all(daemon.status()["twin"]["state"] == "up" for daemon in daemons), 40)
    ours = spawn(arguments(x, directory / "x.json", "--far", y.run_dir))
    theirs = spawn(arguments(y, directory / "y.json", "--far", x.run_dir, "--system", "II"))
    assert ours.wait(90) == 0
    assert theirs.wait(90) == 0
    assert json.loads((directory / "x.json").read_text())["far"][0]["system"] == "II"
    process = spawn(arguments(x, directory / "again.json"))
    eventually(lambda: x.status()["provider"] == "up", 40)
    twin.provide({}, "standby")
    assert process.wait(30) == 1
    assert "is connected to system II" in process.stdout.read()


@pytest.mark.long
def test_a_main_on_another_host_is_not_challenged(start, directory, here):
    data = shunting(systems=(2, 1))[0]
    x, twin = start(data), start(changed(data, "station.name", "elsewhere"), "II")
    twin.provide({})
    eventually(lambda: x.status()["twin"]["role"] == "main")
    status, text = here(arguments(x, directory / "record.json"))
    assert status == 1
    assert "system II is main" in text
    assert x.status()["role"] == "standby"


@pytest.mark.long
def test_a_full_packet_through_a_monitor_over_a_link_that_drops(start, spawn, directory):
    x, y = map(start, pair(ports=free_ports(), send=FULL, receive=FULL))
    y.status(), x.status()
    url = re.search(r"http://\S+/", spawn(["monitor", "--run-dir", y.run_dir, "--listen", "0"]).stdout.readline())[0]
    process = spawn(arguments(x, directory / "record.json", "--far", url))
    eventually(lambda: y.events("device_changed", direction="received"), 40)
    x.process.send_signal(signal.SIGSTOP)
    y.logs("link_safe")
    x.process.send_signal(signal.SIGCONT)
    assert process.wait(300) == 0, process.stdout.read()
    assert results(directory / "record.json") == ["agreed"] * (100 * 11 + 224 * 13 + 150 * 18)
