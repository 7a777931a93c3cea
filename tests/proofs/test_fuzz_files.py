"""However a user's file is damaged, a command ends with a status and never with a traceback."""

import copy
import json
import os
from random import Random

import pytest

from cbtc_ci_link.cli import main
from cbtc_ci_link.service.config.document import read_document
from cbtc_ci_link.service.host.recording import FILE_HEADER, packet_block
from tests.support.captures import TappedStage, pcap
from tests.support.reference import sealed
from tests.support.shared import ROOT
from tests.support.stations import pair, write

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "150"))
ODD = [
    None,
    "",
    "0",
    "x",
    "I",
    "A",
    "1DG",
    "'",
    [],
    {},
    ["x"],
    [[]],
    [None],
    {"x": "y"},
    {"I": {}},
    {"name": "x"},
    "127.0.0.1:5000",
]


def places(data):
    for key in data if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else ():
        yield data, key
        yield from places(data[key])


def damaged(data, random):
    data = json.loads(json.dumps(data))
    for _ in range(random.choice((1, 1, 3))):
        (holder, key), (other, other_key) = random.choices(list(places(data)), k=2)
        if random.random() < 0.3:
            del holder[key]
        else:
            holder[key] = copy.deepcopy(random.choice((random.choice(ODD), other[other_key])))
    return json.dumps(data).replace("null", "")


@pytest.mark.parametrize(
    ("command", "sample"), [("check", "camet-ci1"), ("mirror", "camet-ci2"), ("simulate", "scenarios/crossover")]
)
def test_damaged_yaml(tmp_path, command, sample):
    random, statuses = Random(1), set()
    data = read_document(ROOT / f"config/{sample}.yaml").data
    for _ in range(ROUNDS // 3 if command == "simulate" else ROUNDS):
        (tmp_path / "f.yaml").write_text(damaged(data, random))
        statuses.add(
            main([command, str(tmp_path / "f.yaml"), *[str(ROOT / "config/camet-ci2.yaml")] * (command == "check")])
        )
    assert {0, 2} <= statuses <= {0, 1, 2}


def test_damaged_captures(tmp_path):
    random, tapped = Random(1), TappedStage(pair()).run(2).tapped
    config = write(tmp_path / "x.yaml", pair()[0])

    def spoilt(data, times):
        data = bytearray(data)
        for _ in range(times):
            data[random.randrange(len(data))] = random.choice((0, 255, random.randrange(256)))
        return bytes(data)

    statuses = set()
    for _ in range(ROUNDS):
        frames = [(*where, sealed(spoilt(data[:-2], random.random() < 0.2))) for *where, data in tapped]
        whole = random.choice((pcap(frames), FILE_HEADER + b"".join(packet_block(*frame, False) for frame in frames)))
        (tmp_path / "f").write_bytes(
            spoilt(whole[:100], random.random() < 0.3) + spoilt(whole[100:], random.randrange(9))
        )
        statuses.add(main(["decode", str(tmp_path / "f"), "--config", str(config)]))
    assert statuses == {0, 2}
