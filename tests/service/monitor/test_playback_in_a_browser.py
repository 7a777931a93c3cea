"""The history's page in real Chromium, on real daemons and on a capture of them."""

import re
import signal
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.support.pages import Monitor, browser_page
from tests.support.processes import cli, eventually, free_ports, patched
from tests.support.stations import GREEN, changed, pair

ZONE = "Asia/Shanghai"
SENDS_BLUE_ILLEGALLY = patched(
    "from cbtc_ci_link.kernel.messages.profiles import CTCS2\nCTCS2.kinds['signals'].fields[0].codes['blue'] = 0x15"
)


def showing(aspect):
    return GREEN | {"signals": {"S1": {"aspect": aspect}}}


@pytest.fixture
def monitor(directory):
    monitor = Monitor(directory / "X")
    yield monitor
    monitor.kill()


def ask(page, device, at=None):
    page.fill("#device", device)
    page.fill("#at", f"{datetime.fromtimestamp(at, ZoneInfo(ZONE)):%Y-%m-%d %H:%M:%S.%f}" if at else "")
    page.press("#at", "Enter")


def drop_four_times(near, far):
    """Returns the time just before each drop of S1."""
    times = []

    def drop(strike, state, aspect, mend):
        times.append(time.time())
        since = time.monotonic()
        strike()
        near.provider.first(since, state, aspect)
        mend()
        near.provider.sees("green")

    def show_green():
        far.provider.say(state=GREEN)

    drop(lambda: far.provider.say(state=showing("red")), "up", "red", show_green)
    drop(lambda: far.process.send_signal(signal.SIGSTOP), "safe", None, lambda: far.process.send_signal(signal.SIGCONT))
    drop(far.provider.close, "up", "failed", far.provide)
    drop(lambda: far.provider.say(state=showing("blue")), "up", "failed", show_green)
    return times


def test_four_drops_of_one_signal_are_answered_from_the_page_alone(monitor, start, files):
    near, far = start(files[0]), start(files[1], command=SENDS_BLUE_ILLEGALLY)
    far.provide(), near.provide().sees("green")
    eventually(lambda: "block aspect-green" in monitor.request("/history/view?device=S1&direction=receive")[1])
    times = drop_four_times(near, far)
    eventually(lambda: "after: illegal code" in monitor.request("/history/view?device=S1")[1])

    with browser_page(monitor.url, timezone_id=ZONE) as page:
        expect(page.locator("#changes li").first).to_contain_text("S1 aspect safe side (failed) → green")
        page.click("#playback")
        answer = page.locator("#answer")
        causes = ["really sent", "link down", "the neighbour sent the safe side for everything", "illegal code"]
        for at, cause in zip(times, causes, strict=True):
            ask(page, "s1", at)
            expect(answer.locator("strong")).to_contain_text(cause)
            expect(answer.locator("h2")).to_contain_text("green →")
        expect(answer).to_contain_text("00010101")

        ask(page, "S1")
        page.locator("#listing li", has_text="link down").filter(has_text="green →").first.click()
        expect(answer).to_contain_text("nothing arrives from")
        expect(page.locator("#received .note")).to_contain_text("The link was down")
        page.locator(".block.aspect-red").click()
        aspect = page.locator("#received .aspect")
        expect(aspect).to_have_text("red")
        expect(page.locator("#received td.changed")).to_have_count(1)
        expect(page.locator("#transport")).to_contain_text("Playback, not live")
        page.click("#next")
        expect(aspect).to_have_text("green")
        page.keyboard.press("ArrowLeft")
        expect(aspect).to_have_text("red")

        page.click("#language")
        expect(aspect).to_have_text("红")
        with page.expect_download() as download:
            page.click("#report")
        report = download.value.path().read_text(encoding="utf-8")
        page.select_option("#speed", "60")
        page.click("#play")
        expect(page.locator("#notes")).to_have_text("历史记录到此结束。")
        expect(aspect).to_have_text("绿")

        monitor.kill()
        page.click("#previous")
        expect(page.locator("#notes")).to_contain_text("监视器无应答")
        expect(page.locator("table")).to_have_count(0)
        page.goto("about:blank")
        page.set_content(report)
        expect(page.locator(".answer h2")).to_have_text("S1 · 显示：绿 → 红")
        expect(page.locator(".block.aspect-red rect")).to_have_css("fill", "rgb(216, 30, 40)")


@pytest.mark.long
def test_a_history_made_from_a_capture_is_played_back_with_no_daemon(start, directory):
    near_file, far_file = pair(ports=free_ports(), timeout_ms=1000)
    near, far = start(changed(near_file, "recorder", {"directory": str(directory / "rec")})), start(far_file)
    far.provide(), near.provide().sees("green")
    far.provider.say(state=showing("red"))
    near.provider.sees("red")
    near.stop(), far.stop()
    decoded = cli(
        "decode", *directory.glob("rec/**/*.pcap*"), "--config", near.file, "--history-dir", directory / "history"
    )
    assert decoded.returncode == 0, decoded.stderr
    monitor = Monitor(directory / "nothing")
    try:
        with browser_page(monitor.url) as page:
            expect(page.locator("#reach")).to_contain_text("Made from a capture")
            expect(page.get_by_text("Back to the live page")).to_have_count(0)
            ask(page, "S1")
            page.locator("#listing li", has_text="green → red").click()
            expect(page.locator("#received .aspect")).to_have_text("red")
    finally:
        monitor.kill()


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "says"),
    [
        ("time.sleep(600)", "the disk does not answer"),
        ("raise OSError(28, 'No space left on device')", "No space left"),
    ],
)
def test_a_disk_that_hangs_or_is_full_is_said_on_both_pages(directory, fault, says):
    code = "import time\nfrom cbtc_ci_link.service.history.store import Store\n"
    code += f"def write(*_): {fault}\nStore.write = write"
    monitor = Monitor(directory / "X", command=patched(code))
    try:
        with browser_page(monitor.url) as page:
            expect(page.locator("#incidents")).to_contain_text(says)
            page.click("#playback")
            expect(page.locator("#notes")).to_contain_text("holds no values yet")
            expect(page.locator("#notes")).to_contain_text(says)
    finally:
        monitor.kill()


def test_an_address_that_makes_no_sense_gets_an_answer_and_a_damaged_history_is_said(directory):
    (directory / "history").mkdir()
    (directory / "history/history-000001-20260101T000000Z.sqlite").write_bytes(b"not a database" * 500)
    monitor = Monitor(directory / "X", "--history-days", "99999")
    try:
        for options in (
            "",
            "from=nan&to=inf",
            "from=5&to=1",
            "position=-1&move=play&by=1e99",
            "zone=../x&utc_offset=0",
        ):
            status, body = monitor.request(f"/history/view?{options}")
            assert status == 200
            assert re.search("holds no values yet.*damaged", body)
        assert "damaged" in monitor.request("/history")[1]
        assert monitor.request("/history/report")[0] == 400
    finally:
        monitor.kill()
