"""What the parser remembers of one line never shows in the next. The standard parser is the oracle."""

import json
import random

import pytest

from cbtc_ci_link.providers.parser import SnapshotParser
from cbtc_ci_link.providers.snapshot import StateError

PARTS = ["{}", "1", "12", "null", "[{}]", '"}"', '{"G": {"v": "clear"}}', '{"G": {"v": "clear"}, "H": {}}', '{"G": 1']


def outcome(parse, text):
    try:
        return parse(text)
    except json.JSONDecodeError:
        return "not JSON"


def test_any_run_of_lines_reads_as_each_would_alone():
    chance, parser, good = random.Random(1), SnapshotParser(), 0
    for _ in range(5000):
        send = ", ".join(f'"{name}": {chance.choice(PARTS)}' for name in chance.sample("ABC", chance.randrange(4)))
        text = " { " + ",".join(chance.sample(['"role": "main"', f'"send":{{{send}}}'], 2)) + "}"
        text = chance.choice([text] * 8 + [text[: chance.randrange(len(text))], text + "}", chance.choice(PARTS)])
        expected = outcome(json.loads, text)
        assert outcome(parser.parse, text) == expected
        good += expected != "not JSON"
    assert 3000 < good < 4500


def refusing_repeats(text):
    def unique(pairs):
        if len(dict(pairs)) < len(pairs):
            raise StateError
        return dict(pairs)

    return json.loads(text, object_pairs_hook=unique)


def in_order(parse, text):
    try:
        return json.dumps(parse(text))
    except ValueError:
        return "refused"


@pytest.mark.parametrize("name", ["G", "道岔", "G{", "G}", "}{", 'G"'])
def test_any_edit_of_a_line_reads_as_it_would_alone(name):
    devices = {f"{name}{n}": {"a": "clear", "b": "up"} for n in range(8)}
    part = {"sections": devices, "vendor_data": "a1", "misc": {}, "signals": {"S": {}, "T": {"a": "red"}}}
    first = json.dumps({"send": {"A": part, "B": part}, "role": "main"}, ensure_ascii=False)
    words = [*'{}[]",: \\ab1', "", "{}", '"a": "x", ', '"c": {}, ', '"c": "{", ', '"c": "}", ', '}, "N": {', '{"c": 1']
    chance, parser, text, good = random.Random(name), SnapshotParser(), first, 0
    for _ in range(6000):
        edited = text
        for _ in range(chance.choice([1, 1, 2])):
            at = chance.choice([chance.randrange(len(edited)), edited.find('"a"', chance.randrange(len(edited)))])
            edited = edited[:at] + chance.choice(words) + edited[at + chance.choice([0, 0, 1, 5]) :]
        expected = in_order(refusing_repeats, edited)
        earlier = parser.parse(text)
        assert (in_order(parser.parse, edited), earlier) == (expected, json.loads(text)), (text, edited)
        good += expected != "refused"
        text = chance.choice([first, text if expected == "refused" else edited])
    assert 600 < good < 3000


def test_only_the_devices_that_differ_are_parsed_again():
    parser, devices = SnapshotParser(), {name: {"v": "red"} for name in "ABCDEFGH"}
    lines = [json.dumps({"send": {"Y": {"signals": devices | {"C": {"v": v}}}}}) for v in ("red", "green", "yellow")]
    first, _, last = (parser.parse(line)["send"]["Y"]["signals"] for line in lines)
    assert (last["C"], [name for name in last if last[name] is not first[name]]) == ({"v": "yellow"}, ["C"])


def test_a_neighbours_part_that_is_unchanged_is_not_parsed_again():
    parser = SnapshotParser()
    first, second = (parser.parse(f'{{"send": {{"A": {{"v": {n}}}, "B": {{"v": 1}}}}}}')["send"] for n in (1, 22))
    assert (second, second["B"] is first["B"]) == ({"A": {"v": 22}, "B": {"v": 1}}, True)


@pytest.mark.parametrize("text", ['{"k": 1, "k": 2}', '{"s": {"k": {}, "k": {}}}', '{"s": {"A": {"k": 1, "k": 1}}}'])
def test_a_repeated_key_is_refused_at_any_depth_and_every_time(text):
    parser = SnapshotParser()
    for _ in range(2):
        with pytest.raises(StateError, match="the key 'k' is repeated"):
            parser.parse(text)
