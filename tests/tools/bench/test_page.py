"""The page in a real browser, against a real daemon."""

import copy
import json

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.processes import eventually, free_ports
from tests.support.stations import GREEN, pair
from tests.support.tools import tool

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
MARKUP = "<img src=x onerror=alert(1)>\"'{0}"
DEVICES = {
    "sections": [f"G{number}" for number in range(1, 31)],
    "signals": ["S1", MARKUP],
    "vendor_data": {"max_bytes": 4},
    "obstacles": ["O1"],
}


@pytest.fixture
def page():
    expect.set_options(timeout=15_000)
    errors = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"), args=QUIET)
        page = browser.new_page(locale="zh-CN", viewport={"width": 1366, "height": 657})
        page.on("pageerror", errors.append)
        yield page
        browser.close()
    assert errors == []


@pytest.fixture
def link(start, start_bench, page):
    """The bench with its page open, and the provider of the daemon at the other end."""
    ours, theirs = pair((2, 1), ports=free_ports(), send=DEVICES, receive=DEVICES)
    ours["station"]["name"] = MARKUP
    far = start(theirs).provide()
    bench = start_bench(ours)
    page.goto(bench.url)
    expect(page.locator("#inward")).to_contain_text("链路正常")
    return bench, far


def set_cell(page, device, field, value):
    page.locator("#sent tr").filter(has=page.get_by_text(device, exact=True)).locator(f"[data-field={field}]").click()
    page.get_by_role("menuitem", name=value, exact=True).click()


def arrived(far, kind, field):
    """Each device's value, as the daemon last gave it to its interlocking."""
    return {name: values[field] for name, values in far.lines[-1]["receive"][kind].items()}


def test_a_click_reaches_the_daemon_and_what_it_sends_is_marked(page, link):
    bench, far = link
    verdict = page.locator("#verdict")
    expect(verdict).to_have_text("正在发送安全侧")
    expect(page.locator("#changes")).to_contain_text("链路中断，导向安全侧")
    page.click("#rest")
    far.sees("red")
    set_cell(page, MARKUP, "aspect", "绿黄")
    eventually(lambda: arrived(far, "signals", "aspect") == {"S1": "red", MARKUP: "green_yellow"})
    expect(page.locator("h1")).to_contain_text(MARKUP)
    expect(page.locator("img")).to_have_count(0)

    set_cell(page, "G2", "fault_lock", "锁闭")
    expect(page.locator("#moved")).to_contain_text("G2：进路锁闭为“锁闭”")
    expect(page.locator("#sent td.moved")).to_have_count(1)

    page.click("#sent [data-device=G23] th")
    page.click("#sent [data-device=G26] th", modifiers=["Shift"])
    page.locator("#sent th[data-field=occupancy]").first.click()
    page.get_by_role("menuitem", name="占用").click()
    occupied = ["G23", "G24", "G25", "G26"]
    eventually(lambda: [k for k, v in arrived(far, "sections", "occupancy").items() if v == "occupied"] == occupied)

    state = copy.deepcopy(far.state)
    state["sections"]["G30"] = {"direction": "down"}
    far.say(state=state)
    expect(page.locator("#received [data-device=G30] td.changed")).to_have_text("下行")
    expect(page.locator("#changes li").first).to_contain_text("G30 方向：无 → 下行")

    page.click("[data-fault=data_version]")
    expect(verdict).to_contain_text("已注入故障：数据版本错误")
    expect(page.locator("#outward")).to_contain_text("回执")
    page.click("[data-tab=packets]")
    expect(page.locator("#packet-sent tr", has_text="数据版本").first).to_contain_text("20 26 01 02")
    expect(page.locator("#packet-received")).to_contain_text("0x14  显示：绿")

    bench.process.kill()
    expect(verdict).to_contain_text("试验台无应答")
    expect(page.locator("table")).to_have_count(0)


@pytest.mark.long
@pytest.mark.parametrize("language", ["zh", "en"])
def test_all_of_it_fits_a_laptops_screen(page, link, language):
    page.goto(f"{link[0].url}&lang={language}")
    page.click("#rest")
    expect(page.locator("#sent td.changed").first).to_be_visible()
    overflowing = "all => all.filter(each => each.scrollWidth > each.clientWidth).map(each => each.id || each.tagName)"
    assert page.locator("html, header, .block").evaluate_all(overflowing) == []
    expect(page.locator("footer")).to_be_in_viewport(ratio=1)


@pytest.mark.long
def test_sets_are_saved_loaded_and_sent_by_the_file_provider(page, link, start, directory):
    bench, far = link
    page.click("#rest")
    set_cell(page, "S1", "aspect", "黄")
    page.click("#sent [data-kind=vendor_data] button")
    page.keyboard.type("A1 b2\n")
    page.click("#open-sets")
    page.fill("#save-set input", "接车")
    page.keyboard.press("Enter")
    expect(page.locator("#message")).to_contain_text("接车.yaml")
    page.click("#safe")
    far.sees("failed")
    page.click("#open-sets")
    page.get_by_role("button", name="接车").click()
    far.sees("yellow")
    assert far.lines[-1]["receive"]["vendor_data"] == "a1b2"

    (directory / "part.yaml").write_text("send: {Y: {信号机: {S1: {显示: 紫}}}}", encoding="gbk")
    page.click("#open-sets")
    page.set_input_files("#upload", directory / "part.yaml")
    expect(page.locator("#sets-error")).to_contain_text("'紫'")
    (directory / "part.yaml").write_text("send: {Y: {信号机: {S1: {显示: 绿}}}}", encoding="gbk")
    page.set_input_files("#upload", directory / "part.yaml")
    expect(page.locator("#message")).to_contain_text("缺少 190 个字段")
    far.sees("green")
    assert set(arrived(far, "sections", "occupancy").values()) == {"occupied"}

    bench.stop()
    ours = json.loads(bench.file.read_text(encoding="utf-8"))
    ours["station"]["name"] = "X"
    start(ours | {"provider": {"kind": "file", "path": str(bench.folder / "sets" / "接车.yaml")}})
    far.sees("yellow")


@pytest.mark.long
def test_the_point_test_runs_from_the_page_to_its_record(page, link):
    bench, far = link
    page.click("[data-tab=points]")
    page.fill("#only", "异物")
    page.select_option("[name=suffix]", ".html")
    page.click("#start-points button")
    heading = page.locator("#question:has([data-step=see], [data-step=set]) h2")
    for words, value in (("无异物", "absent"), ("有异物", "present")):
        expect(heading).to_contain_text(f"发送 异物 O1 异物 = {words}")
        assert arrived(far, "obstacles", "obstacle") == {"O1": value}
        page.fill("#answer-point input", words)
        page.keyboard.press("Enter")
    for _ in range(2):
        expect(heading).to_contain_text("接收")
        asked = heading.text_content()
        far.say(state={"obstacles": {"O1": {"obstacle": "absent" if "无异物" in asked else "present"}}} | GREEN)
        expect(page.locator("#question")).not_to_contain_text(asked)
    expect(page.locator("#ending .good")).to_contain_text("共 4 点：一致 4")
    with page.expect_download() as download:
        page.click("[data-download=record]")
    assert download.value.path().read_bytes() == (bench.folder / "records" / "对点记录.html").read_bytes()
    assert bench.state()["send"]["obstacles"]["O1"]["obstacle"] == "present"
