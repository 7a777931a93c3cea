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
