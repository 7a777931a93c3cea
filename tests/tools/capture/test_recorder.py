"""The recorder: its ring of files, on disks that fill up or hang and in folders that people tidy."""

import gzip
import os
import re
import shutil
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path

import pytest

from cbtc_ci_link.cli import main
from cbtc_ci_link.service.daemon import recorder as recorder_module
from cbtc_ci_link.service.daemon.recorder import RotatingRecorder
from cbtc_ci_link.service.host import ring as ring_module
from cbtc_ci_link.service.host.recording import packet_block
from cbtc_ci_link.service.host.ring import Ring
from tests.support.captures import HERE, START, THERE
from tests.support.processes import cli, eventually
from tests.support.stations import changed, pair, write
from tests.support.tools import missing, tool

BLOCK_BYTES = 572


def blocks(numbers):
    """A datagram of 500 bytes for each number, a second apart."""
    return [packet_block(START + number, HERE, THERE, number.to_bytes(2) * 250, outbound=True) for number in numbers]


def fill(ring, numbers):
    """Returns the last report."""
    return [ring.write(blocks([number])) for number in numbers][-1]


def numbers_in(*paths):
    """The numbers of the datagrams in some recordings, each of which must be whole."""
    numbers = []
    for path in paths:
        data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        assert data[:4] == b"\x0a\x0d\x0d\x0a"
        while data:
            kind, size = struct.unpack_from("<II", data)
            assert data[size - 4 : size] == data[4:8]
            if kind == 6:
                numbers.append(int.from_bytes(data[56:58]))
            data = data[size:]
    return numbers


def recordings(folder):
    return sorted(folder.glob("S-I-*"))


def children(pid):
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return [int(child) for task in tasks for child in (task / "children").read_text().split()]


def test_recordings_rotate_under_their_cap_across_restarts_and_spare_other_files(tmp_path):
    others = [tmp_path / "notes.txt", tmp_path / "S-II-000001-20260101T000000Z.pcapng"]
    for path in others:
        path.write_text("keep")
    for life in range(3):
        recorder = RotatingRecorder(tmp_path, "S-I", 100_000)
        for number in range(200):
            recorder.record(HERE, THERE, (life * 200 + number).to_bytes(2) * 250, outbound=True)
        recorder.close()
        eventually(lambda recorder=recorder: recorder.status().recorded == 200)
        assert 80_000 < sum(path.stat().st_size for path in recordings(tmp_path)) <= 100_000
    kept = numbers_in(*recordings(tmp_path))
    assert kept == list(range(kept[0], 600))
    assert [path.read_text() for path in others] == ["keep"] * 2


def rotate_as_logrotate_does(path):
    path.rename(f"{path}.1")
    path.touch()


def write_just_after_emptying(path):
    path.write_bytes(blocks([2])[0])


def replace_by_a_copy(path):
    shutil.copy(path, path.with_name("copy"))
    path.with_name("copy").replace(path)


def replace_the_folder(path):
    path.parent.rename(path.parent.with_name("old"))
    path.parent.mkdir()


@pytest.mark.parametrize(
    ("disturb", "kept"),
    [
        (lambda path: os.truncate(path, 0), []),
        (lambda path: path.write_text("\n"), []),
        (write_just_after_emptying, []),
        (lambda path: os.truncate(path, 48 + BLOCK_BYTES), [0]),
        (lambda path: path.unlink(), []),
        (lambda path: path.rename(path.parent.parent / "evidence"), []),
        (rotate_as_logrotate_does, []),
        (replace_by_a_copy, [0, 1, 2]),
        (lambda path: shutil.rmtree(path.parent), []),
        (replace_the_folder, []),
    ],
)
def test_a_recording_that_someone_disturbs_is_noticed_and_a_new_one_is_begun(tmp_path, disturb, kept):
    ring = Ring(tmp_path / "recordings", "S-I", 2**20)
    first = fill(ring, range(3)).path
    disturb(first)
    assert fill(ring, [3]).disturbed == first
    report = fill(ring, [4])
    assert report.disturbed is None
    assert report.path.name.startswith("S-I-000002-")
    assert numbers_in(*sorted(first.parent.glob("*.pcapng"))) == [*kept, 3, 4]


def test_a_recording_that_is_moved_away_is_left_as_it_was(tmp_path):
    ring = Ring(tmp_path / "recordings", "S-I", 2**20)
    evidence = fill(ring, range(3)).path.rename(tmp_path / "evidence")
    fill(ring, range(3, 6))
    assert numbers_in(evidence) == [0, 1, 2]


@pytest.fixture
def small_disk(tmp_path):
    """A disk of 400 KiB, which is mounted for one process only and is reached through that."""
    script = f"mount -t tmpfs -o size=400k none {tmp_path} && echo mounted && read _"
    command = [tool("unshare"), "-m", "sh", "-c", script]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            missing("the right to mount")
        yield Path(f"/proc/{holder.pid}/root{tmp_path}")


def fill_disk(disk):
    with pytest.raises(OSError, match="No space left"), (disk / "ballast").open("ab", buffering=0) as file:  # noqa: PT012
        while True:
            file.write(bytes(4096))


@pytest.mark.parametrize("cap", [300_000, 2**30])
@pytest.mark.parametrize("before", [60, 400])
def test_on_a_full_disk_the_oldest_recordings_go_and_no_new_datagram_is_lost(small_disk, cap, before):
    ring = Ring(small_disk, "S-I", cap)
    fill(ring, range(before))
    fill_disk(small_disk)
    for number in range(before, 1000):
        assert ring.write(blocks([number])).write_error is None
    kept = numbers_in(*recordings(small_disk))
    assert kept == list(range(kept[0], 1000))
    assert len(kept) > before / 2
    assert fill(ring, [1000]).is_full


def test_when_the_only_recording_must_make_room_its_newer_half_stays(small_disk):
    ring = Ring(small_disk, "S-I", 2**30)
    fill(ring, range(56))
    fill_disk(small_disk)
    ring.write(blocks(range(56, 64)))
    assert numbers_in(*recordings(small_disk)) == list(range(28, 64))


def test_a_disk_is_no_longer_full_once_it_has_room_for_the_cap(small_disk):
    ring = Ring(small_disk, "S-I", 300_000)
    fill(ring, range(100))
    fill_disk(small_disk)
    assert fill(ring, range(100, 200)).is_full
    (small_disk / "ballast").unlink()
    assert not fill(ring, [200, 201]).is_full


def test_a_disk_that_never_had_room_is_used_once_it_has(small_disk):
    fill_disk(small_disk)
    ring = Ring(small_disk, "S-I", 300_000)
    assert fill(ring, range(3)).write_error.strerror == "No space left on device"
    (small_disk / "ballast").unlink()
    fill(ring, [3])
    assert numbers_in(*recordings(small_disk)) == [3]


def test_the_ring_is_not_wiped_if_deleting_makes_no_room(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    ring = Ring(tmp_path, "S-I", 100_000)
    fill(ring, range(150))
    count = len(recordings(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(os, "write", refuse)
        patch.setattr(time, "monotonic", lambda: 1000.0)
        fill(ring, range(150, 200))
    assert len(recordings(tmp_path)) == count - 1


def test_a_recording_that_may_not_be_deleted_costs_no_datagram_and_saves_no_other(tmp_path, monkeypatch):
    def unlink_all_but_the_second(path, missing_ok=False):
        if "-000002-" in path.name:
            raise PermissionError(1, "Operation not permitted")
        unlink(path, missing_ok)

    unlink = Path.unlink
    monkeypatch.setattr(Path, "unlink", unlink_all_but_the_second)
    ring = Ring(tmp_path, "S-I", 100_000)
    assert [ring.write(blocks([number])).write_error for number in range(400)] == [None] * 400
    assert sum(path.stat().st_size for path in recordings(tmp_path)) <= 110_000


def wait_for_compression(folder):
    eventually(lambda: len(list(folder.glob("*.pcapng"))) == 1)


def test_finished_recordings_are_compressed_and_the_cap_then_holds_more(tmp_path):
    ring = Ring(tmp_path, "S-I", 100_000, compress=True)
    for start in range(0, 400, 16):
        fill(ring, range(start, start + 16))
        wait_for_compression(tmp_path)
    assert numbers_in(*recordings(tmp_path)) == list(range(400))
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 100_000


def test_compressed_recordings_count_towards_the_cap_after_compression_is_switched_off(tmp_path):
    ring = Ring(tmp_path, "S-I", 100_000, compress=True)
    fill(ring, range(100))
    wait_for_compression(tmp_path)
    fill(Ring(tmp_path, "S-I", 100_000), range(100, 400))
    assert list(tmp_path.glob("*.gz")) == []


@pytest.mark.parametrize("step", ["shutil.copyfileobj", "os.fsync", "ring._sync_folder"])
def test_a_kill_during_compression_loses_nothing_and_the_next_start_finishes_it(tmp_path, step):
    ring = Ring(tmp_path, "S-I", 2**20)
    path = fill(ring, range(100)).path
    ring.close()
    program = f"""if True:
        import os, pathlib, shutil, sys
        from cbtc_ci_link.service.host import ring
        {step} = lambda *_: os.kill(os.getpid(), 9)
        ring._compress(pathlib.Path(sys.argv[1]))"""
    assert subprocess.run([sys.executable, "-c", program, path]).returncode == -signal.SIGKILL
    assert numbers_in(path) == list(range(100))
    fill(Ring(tmp_path, "S-I", 2**20, compress=True), [100])
    wait_for_compression(tmp_path)
    assert numbers_in(*sorted(tmp_path.iterdir())) == list(range(101))


def test_a_recording_that_an_earlier_daemon_still_has_open_is_compressed_only_afterwards(tmp_path):
    earlier = Ring(tmp_path, "S-I", 2**20)
    path = fill(earlier, [0]).path
    fill(Ring(tmp_path, "S-I", 2**20, compress=True), [2])
    waiter = re.compile(rf"-> FLOCK .*:{path.stat().st_ino} ")
    eventually(lambda: waiter.search(Path("/proc/locks").read_text()))
    fill(earlier, [1])
    earlier.close()
    wait_for_compression(tmp_path)
    assert numbers_in(*recordings(tmp_path)) == [0, 1, 2]


def test_a_recording_that_cannot_be_compressed_stays_and_is_reported(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(5, "Input/output error")

    monkeypatch.setattr(ring_module.shutil, "copyfileobj", refuse)
    ring = Ring(tmp_path, "S-I", 100_000, compress=True)
    fill(ring, range(20))
    assert eventually(lambda: ring.write([]).compress_error).errno == 5
    assert numbers_in(*sorted(tmp_path.iterdir())) == list(range(20))


@pytest.fixture
def recorder_and_writer(tmp_path):
    """A recorder that has written one datagram, and the id of its process."""
    before = set(children(os.getpid()))
    recorder = RotatingRecorder(tmp_path, "S-I", 2**20)
    recorder.record(HERE, THERE, b"first", outbound=False)
    recorder.flush()
    eventually(lambda: recorder.status().recorded)
    (writer,) = set(children(os.getpid())) - before
    yield recorder, writer
    recorder.close()


def test_a_slow_disk_raises_the_alarm_and_holds_nothing_up(recorder_and_writer, monkeypatch):
    recorder, writer = recorder_and_writer
    monkeypatch.setattr(recorder_module, "_SLOW_S", 0)
    monkeypatch.setattr(recorder_module, "_CLOSE_TIMEOUT_S", None)  # Any wait would last for ever.
    os.kill(writer, signal.SIGSTOP)
    try:
        recorder.record(HERE, THERE, b"second", outbound=False)
        assert "the disk is slow" in eventually(recorder.flush)
        for _ in range(10_000):
            recorder.record(HERE, THERE, bytes(1000), outbound=False)
        assert 0 < recorder.status().dropped < 3000
        recorder.close()
    finally:
        os.kill(writer, signal.SIGCONT)


def test_what_follows_dropped_datagrams_begins_a_new_file(recorder_and_writer, monkeypatch, tmp_path):
    recorder, _ = recorder_and_writer
    with monkeypatch.context() as patch:
        patch.setattr(recorder_module, "_MAX_WAITING", -1)
        recorder.record(HERE, THERE, b"dropped", outbound=False)
    for number in (2, 3):
        recorder.record(HERE, THERE, number.to_bytes(2), outbound=False)
        recorder.flush()
    eventually(lambda: recorder.status().recorded == 3)
    assert numbers_in(recordings(tmp_path)[1]) == [2, 3]


def test_a_writer_that_is_killed_raises_the_alarm_and_is_replaced(recorder_and_writer, monkeypatch):
    recorder, writer = recorder_and_writer
    monkeypatch.setattr(recorder_module, "_RESTART_PAUSE_S", 0)
    os.kill(writer, signal.SIGKILL)
    recorder.record(HERE, THERE, b"lost", outbound=False)
    assert "has ended, and is started again" in eventually(recorder.flush)
    recorder.record(HERE, THERE, b"third", outbound=False)
    recorder.flush()
    eventually(lambda: recorder.status().recorded == 2)
    assert recorder.status().dropped == 1


def test_an_emptied_recording_raises_the_alarm_which_names_it(recorder_and_writer):
    recorder, _ = recorder_and_writer
    path = Path(recorder.status().file)
    os.truncate(path, 0)
    recorder.record(HERE, THERE, b"second", outbound=False)
    assert f"{path.name} was emptied" in eventually(recorder.flush)


def test_the_daemon_has_no_recording_open_and_stops_while_its_writer_is_stuck(start, files, directory):
    file = changed(files[0], "recorder", {"directory": "recordings"})
    x = start(file)
    eventually(lambda: x.status()["recorder"]["file"])
    assert not [link for link in Path(f"/proc/{x.process.pid}/fd").iterdir() if "pcapng" in str(link.resolve())]
    (writer,) = children(x.process.pid)
    os.kill(writer, signal.SIGSTOP)
    try:
        x.stop()
        assert x.process.returncode == 0
        assert start(file).keeps_cycling(2)
    finally:
        os.kill(writer, signal.SIGCONT)


def test_a_directory_that_cannot_be_written_raises_the_alarm_until_it_can(start, files, directory):
    (directory / "recordings").write_text("a file in the way")
    x = start(changed(files[0], "recorder", {"directory": "recordings"}))
    eventually(lambda: "recorder_failed" in x.alarms())
    assert x.keeps_cycling(2)
    (directory / "recordings").unlink()
    eventually(lambda: time.sleep(0.1) or "recorder_failed" not in x.alarms())


def hours_in(text):
    return float(re.search(r"recorder: holds \w+ ([0-9.]+) hours", text)[1])


def test_check_and_status_say_how_many_hours_the_recorder_holds(start, files, capsys):
    x, _ = start(changed(files[0], "recorder", {"directory": "recordings"})), start(files[1]).status()
    eventually(lambda: x.link()["accepted"] > 6)
    data = Path(x.status()["recorder"]["file"]).read_bytes()
    block_bytes = int.from_bytes(data[-4:], "little")
    hours = 90 * 2**20 / (4 * block_bytes / 0.25) / 3600  # Nine files of ten; two channels each way.
    assert main(["check", str(x.file)]) == 0
    assert hours_in(capsys.readouterr().out) == pytest.approx(hours, rel=0.1)
    text = cli("status", "--run-dir", x.run_dir).stdout
    assert 0.8 * hours < hours_in(text) < 2 * hours  # Until the neighbour has started there is half the traffic.
    assert f"its oldest recording begins at {time.strftime('%Y')}-" in text


def test_check_counts_on_compression_only_if_it_is_on(tmp_path, capsys):
    hours = []
    for compress in (False, True):
        file = changed(pair()[0], "recorder", {"directory": "recordings", "compress": compress})
        assert main(["check", str(write(tmp_path / "x.yaml", file))]) == 0
        hours.append(hours_in(capsys.readouterr().out))
    assert 4 < hours[1] / hours[0] < 11
