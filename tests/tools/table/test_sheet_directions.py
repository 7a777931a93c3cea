"""A direction is read as it is written, or it is refused. It is never guessed, and never inherited."""

import pytest

from cbtc_ci_link.tools.table.parsing.directions import DirectionResolver, Viewpoint
from tests.tools.table.sheets import DEVICES, HEADER, ROWS, list_desk, names

SHORT, SEND, RECEIVE = HEADER[1:], [row[1:] for row in ROWS[:4]], [row[1:] for row in ROWS[4:]]
# In each of these, A sends to B.
FROM_A_TO_B = (
    """
向{B}发送|向{B}联锁发送的信息|{A}向{B}发送|由{A}向{B}发送|对{B}发送|发往{B}|发给{B}的信息|发送至{B}|至{B}|{A}至{B}
从{A}到{B}|由{A}发往{B}|{A}传给{B}|{A}发送|由{A}发送|{B}接收|由{B}接收|从{A}接收|{B}从{A}接收|{B}接收{A}的信息|来自{A}
{B}接收来自{A}的信息|{A}发{B}收|{A}→{B}|{A} --> {B}|{B}<-{A}|→{B}|表1 向{B}发送|表A.1 {A}→{B}|发送（{A}→{B}）
To {B}|Data sent to the {B}|From {A}|From {A} to {B}|{A} sends to {B}|Sent by {A}|Received by {B}|Received from {A}
{B} receives from {A}|{A} TX|向{B}发送 / To {B}
""".strip()
    .replace("\n", "|")
    .split("|")
)


@pytest.fixture
def desk(tmp_path, capsys, monkeypatch):
    return list_desk(tmp_path, capsys, monkeypatch)


def direction(text, station, neighbour, **more):
    return DirectionResolver(Viewpoint(station, neighbour, **more), [text]).of(text)


@pytest.mark.parametrize(("a", "b"), [("CBI", "CBTC"), ("到达场", "编发场"), ("向阳", "开发区"), ("北京", "北京南")])
def test_a_phrase_gives_each_end_its_own_direction(a, b):
    texts = [form.format(A=a, B=b) for form in FROM_A_TO_B]
    assert [text for text in texts if direction(text, a, b) != "send"] == []
    assert [text for text in texts if direction(text, b, a) != "receive"] == []


@pytest.mark.parametrize(
    "text", ["发送", "发 送", "发\n送", "Send", "（一）发送", "发送（续）", "向邻站发送", "邻站接收"]
)
def test_a_word_is_said_from_the_writers_end(text):
    assert direction(text, "CBI", "CBTC") == "send"
    assert direction(text, "CBI", "CBTC", reverse=True) == "receive"


def test_what_can_be_read_both_ways_has_no_direction():
    texts = (
        "发送/接收|收发|CBI↔CBTC|CBI<->CBTC|CBI-CBTC|CBTC（发送）|发送(CBTC)|Send CBTC|发送CBTC|不发送|不向CBTC发送"
        "|非CBTC发送|输入|CBTC输入|上行|not sent to CBTC|CBI→CBI|CBI→CBTC→CBI|向CBTC接收|To/From CBTC|发送(不用)"
        "|CBI→CBTC（CBTC→CBI）|发送方：CBTC|CBTC：向邻站发送|ZC发送|CBI南→CBTC"
    )
    assert [text for text in texts.split("|") if direction(text, "CBI", "CBTC")] == []


@pytest.mark.parametrize(
    "sheets",
    [
        {"向Y发送": [SHORT, *SEND], "从Y接收": [SHORT, *RECEIVE]},
        {"To Y": [SHORT, *SEND], "To X": [SHORT, *RECEIVE]},
        {"从X接收": [SHORT, *SEND], "向X发送": [SHORT, *RECEIVE]},
        {"发送": [["甲至乙铁路"], SHORT, *SEND], "接收": [SHORT, *RECEIVE]},
        [["向Y联锁发送的信息"], SHORT, *SEND, [], ["表2", "从Y联锁接收的信息"], SHORT, *RECEIVE],
        [["至Y"], SHORT, *SEND[:3], ["来自Y"], *RECEIVE, ["至Y"], SEND[3]],
        [["发送"], SHORT, *SEND[:2], ["第 1 页"], SHORT, SEND[2], ["1.2 道岔"], SHORT, SEND[3], ["接收"], *RECEIVE],
        [["发送"], SHORT, *SEND, ["注：按图施工"], ["从Y接收"], *RECEIVE],
        [["发送方", "接收方", *SHORT], *(["X", "Y", *row] for row in SEND), *(["Y", "X", *row] for row in RECEIVE)],
    ],
    ids=range(9),
)
def test_titles_and_sheets_names_give_their_own_rows_a_direction(desk, sheets):
    desk.agrees(desk.sheet("xlsx", sheets))


def test_a_list_alone_takes_the_neighbours_name_from_its_phrases(desk):
    settings = desk.imported(desk.sheet("xlsx", {"向CBTC发送": [SHORT, *SEND], "从CBTC接收": [SHORT, *RECEIVE]}))
    assert list(settings["neighbours"]) == ["CBTC"]
    assert names(settings) == DEVICES
    sheet = desk.sheet("xlsx", {"CBTC接收": [SHORT, *SEND]})
    assert "who is 'CBTC' in 'CBTC接收'?" in desk.refused("import", sheet)


@pytest.mark.parametrize(
    ("sheets", "says"),
    [
        ([["发送"], SHORT, *SEND, [], SHORT, *RECEIVE], "C9: nothing tells the direction from here on"),
        ([["发送"], SHORT, *SEND, ["对端的信息"], *RECEIVE], "C8: nothing tells the direction from here on"),
        ([["发送"], SHORT, *SEND, ["注：其余均为接收"], *RECEIVE], "C8: nothing tells the direction from here on"),
        ([["发送"], SHORT, *SEND, ["乙站"], *RECEIVE], "C8: nothing tells the direction from here on"),
        ([["发送"], SHORT, *SEND, ["输入信息"], SHORT, *RECEIVE], "A7: '输入信息' is no direction"),
        ({"发送": [SHORT, *SEND, ["采集信息"], SHORT, *RECEIVE]}, "A6: '采集信息' is no direction"),
        ({"发送": [SHORT, *SEND], "Sheet2": [SHORT, *RECEIVE]}, "Sheet2: nothing tells the direction"),
        ({"向Z发送": [SHORT, *SEND]}, "向Z发送: the sheet has 'Z', but the link joins"),
        ([["发送", "接收"], SHORT, *SEND], "A1: '发送' gives another direction than 码位表!B1"),
        ([["X→Y 接口"], HEADER, *ROWS[:4], [None, *RECEIVE[0]]], "A7: is empty"),
        ({"发送": [SHORT, *SEND], "从X接收": [SHORT, *RECEIVE]}, "'从X接收' is said from the neighbour's end"),
    ],
    ids=range(11),
)
def test_no_row_inherits_a_direction(desk, sheets, says):
    assert says in desk.refused("import", desk.sheet("xlsx", sheets), "--base", "base.yaml")


@pytest.mark.parametrize(
    "rows",
    [
        [ROWS[3], [None, *RECEIVE[0]]],
        [*ROWS[:3], [None, *RECEIVE[0]]],
        [ROWS[0], ROWS[4], ROWS[3], [None, *RECEIVE[2]]],
        [ROWS[0], ROWS[4], HEADER, [None, *SEND[3]]],
    ],
    ids=range(4),
)
def test_an_empty_direction_in_a_csv_file_is_not_filled_in_for_a_new_kind(desk, rows):
    assert f"A{len(rows) + 1}: is empty" in desk.refused("import", desk.sheet("utf-8", [HEADER, *rows]))


def test_merged_directions_that_were_saved_as_csv_are_named_in_the_account(desk):
    rows = [HEADER, ROWS[0], *([None, *row] for row in SEND[1:]), ROWS[4], *([None, *row] for row in RECEIVE[1:])]
    assert "read as merged with the cell above: A3:A5, A7:A8" in desk.agrees(desk.sheet("utf-8", rows))


@pytest.mark.parametrize(
    ("sheets", "says"),
    [
        ({"发送": [HEADER, *ROWS]}, "发送: '发送' gives another direction than some rows do"),
        ([[*HEADER, "备注"], [*ROWS[0], "由Y发送"], *ROWS[1:]], "E2: '由Y发送' gives another direction than 码位表!A2"),
        ({"发送": [["ZC至X"], SHORT, *SEND], "接收": [SHORT, *RECEIVE]}, "A1: 'ZC至X' seems to give a direction"),
    ],
    ids=range(3),
)
def test_a_second_statement_of_the_direction_is_held_against_the_first(desk, sheets, says):
    assert says in desk.doubted(desk.sheet("xlsx", sheets))
