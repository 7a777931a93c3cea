"""How soon a click on the bench's page is on the wire, and how soon a packet's change is on the screen.

The packets are full, the neighbour is a real daemon, and the browser is Chromium: `python -m benchmarks.bench`.
The times of packets are those in the bench's own capture.
"""

import json
import random
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

import dpkt  # type: ignore[import-untyped]
from playwright.sync_api import Page, sync_playwright

from benchmarks.rig import free_ports, running
from benchmarks.stations import FULL, Data, star, state, write

_ROUNDS = 30
_SIGNAL = FULL["signals"][-1]
_ASPECT_AT = -4
"""The last signal's two bytes stand just before the CRC-16."""
_CODES = {"green": 0x14, "red": 0x11}
_SETTLING_S = 1.0
_SNAPSHOT_PERIOD_S = 0.25
_NOTE_TIMES = """signal => {
  window.times = { click: [], shown: [] };
  document.getElementById("menu").addEventListener("click", () => times.click.push(Date.now()));
  let last;
  new MutationObserver(() => {
    const aspect = document.querySelector(`#received [data-device="${signal}"] .aspect`)?.textContent;
    if (aspect === last) return;
    last = aspect;
    requestAnimationFrame(() => setTimeout(() => times.shown.push([Date.now(), aspect])));
  }).observe(document.getElementById("received"), { subtree: true, childList: true, characterData: true });
}"""


class Packet(NamedTuple):
    """A main's packet in the capture."""

    time: float
    is_ours: bool
    aspect: int


@contextmanager
def _interlocking(path: Path) -> Iterator[list[Data]]:
    """Give the daemon the last state of the list, again and again."""
    states = [state(FULL, 1)]
    stopped = threading.Event()

    def provide() -> None:
        with socket.socket(socket.AF_UNIX) as provider:
            while provider.connect_ex(str(path)) and not stopped.wait(_SNAPSHOT_PERIOD_S):
                pass
            while not stopped.wait(_SNAPSHOT_PERIOD_S):
                provider.sendall(json.dumps({"role": "main", "send": {"N1": states[-1]}}).encode() + b"\n")
                with suppress(BlockingIOError):
                    provider.recv(2**22, socket.MSG_DONTWAIT)

    thread = threading.Thread(target=provide)
    thread.start()
    try:
        yield states
    finally:
        stopped.set()
        thread.join()


def _pause(page: Page) -> None:
    """By a random part of a cycle more, so that the samples fall on all of it."""
    page.wait_for_timeout(1000 * (_SETTLING_S + random.random() / 4))


def _aspects() -> Iterator[str]:
    for number in range(_ROUNDS):
        yield "red" if number % 2 else "green"


def _packets(capture: Path, our_address: int) -> list[Packet]:
    packets = []
    with capture.open("rb") as file:
        for at, data in dpkt.pcapng.Reader(file):
            frame = bytes(dpkt.ip.IP(data).data.data)
            if len(frame) > 1000 and frame[0] == 1:
                packets.append(Packet(at, int.from_bytes(frame[2:4], "little") == our_address, frame[_ASPECT_AT]))
    return packets


def _spread(samples: list[float]) -> str:
    return f"median {median(samples) * 1000:.0f} ms, longest {max(samples) * 1000:.0f} ms ({len(samples)} samples)"


def _report(packets: list[Packet], clicks: list[float], changes: dict[str, list[tuple[float, float, str]]]) -> None:
    missed_by = []
    for at, aspect in zip(clicks, _aspects(), strict=True):
        first = next(packet for packet in packets if packet.is_ours and packet.time > at)
        if first.aspect != _CODES[aspect]:
            missed_by.append(round((first.time - at) * 1000))
    print(f"clicks in the very next packet: {len(clicks) - len(missed_by)} of {len(clicks)}")
    print(f"  the others came so many ms before a packet left: {missed_by}")
    for what, samples in changes.items():
        delays = []
        for asked_at, shown_at, aspect in samples:
            later = (packet for packet in packets if not packet.is_ours and packet.time > asked_at)
            delays.append(shown_at - next(packet.time for packet in later if packet.aspect == _CODES[aspect]))
        print(f"from the packet to the screen, {what}: {_spread(delays)}")


def _change_at_the_neighbour(page: Page, states: list[Data], changes_all: bool) -> Iterator[tuple[float, float, str]]:
    """When each change was asked for and when it was shown, with the last signal's new aspect."""
    for number, aspect in enumerate(_aspects()):
        send = state(FULL, number if changes_all else 1)
        send["signals"][_SIGNAL]["aspect"] = aspect
        asked_at = time.time()
        states.append(send)
        page.locator(f"#received [data-device={_SIGNAL}] .aspect", has_text=aspect).wait_for()
        _pause(page)
        shown_ms, _ = page.evaluate("times.shown.at(-1)")
        yield asked_at, shown_ms / 1000, aspect


def measure(directory: Path, page: Page) -> None:
    daemon, (ours,) = star(1, FULL, free_ports())
    command = [sys.executable, "-m", "cbtc_ci_link", "bench", str(write(directory, ours)), "--out-of-service"]
    with (
        running("-m", "cbtc_ci_link", "run", write(directory, daemon), "--run-dir", directory),
        _interlocking(directory / "I.provider.sock") as states,
        subprocess.Popen([*command, "--no-browser", "--folder", str(directory)], stdout=subprocess.PIPE) as bench,
    ):
        try:
            assert bench.stdout is not None
            page.goto(bench.stdout.readline().decode().strip() + "&lang=en")
            page.click("#rest")
            page.locator("#inward > .good").wait_for()
            page.evaluate(_NOTE_TIMES, _SIGNAL)
            for aspect in _aspects():
                page.click(f"#sent [data-device={_SIGNAL}] [data-field=aspect]")
                _pause(page)
                page.click(f"#menu [value={aspect}]")
            clicks = [at_ms / 1000 for at_ms in page.evaluate("times.click")]
            page.locator(f"#received [data-device={_SIGNAL}]").scroll_into_view_if_needed()
            changes = {
                "one device": list(_change_at_the_neighbour(page, states, changes_all=False)),
                "all 474 devices": list(_change_at_the_neighbour(page, states, changes_all=True)),
            }
        finally:
            bench.terminate()
    (capture,) = directory.glob("*/*.pcapng")
    _report(_packets(capture, ours["station"]["rssp"]["address"]), clicks, changes)


def main() -> None:
    with TemporaryDirectory() as directory, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        measure(Path(directory), browser.new_page(viewport={"width": 1366, "height": 768}))


if __name__ == "__main__":
    main()
