"""A quick slice of the fault campaign, and that its oracle can object."""

import ast
from pathlib import Path

import pytest

from cbtc_ci_link.link import reception, twin
from cbtc_ci_link.providers import socket
from tests.campaign import oracle, tables
from tests.campaign.faults import FAULTS
from tests.campaign.run import Tally, run_seed

pytestmark = pytest.mark.search


@pytest.mark.clause("ctcs2 5.2", "ctcs2 7.2.5", "camet 5.3.1.3.2")
def test_no_fault_breaks_the_promise_and_every_link_comes_back():
    total = Tally()
    for seed in range(12):
        total.add(run_seed(seed, rounds=5))
    assert total.faults.keys() > FAULTS.keys()
    assert 0.9 < total.closest <= 1


def test_the_oracle_shares_no_code_with_the_product():
    trees = [ast.parse(Path(module.__file__).read_text()) for module in (oracle, tables)]
    imports = {ast.unparse(n) for tree in trees for n in ast.walk(tree) if isinstance(n, ast.Import | ast.ImportFrom)}
    assert imports == {"import struct", "from math import inf", "from tests.campaign import tables"}


@pytest.mark.parametrize(
    ("owner", "name", "broken", "complaint"),
    [
        (reception, "delay_s", lambda *_: 0.0, "until an age of"),
        (socket.SocketHost, "collect", lambda *_: None, "its interlocking wrote"),
        (twin.Twin, "_compare", lambda *_, **__: [], "runs from a wrong file|without a cause"),
    ],
    ids=["age", "newest snapshot", "twin files"],
)
def test_the_oracle_objects_to_a_broken_product(monkeypatch, owner, name, broken, complaint):
    monkeypatch.setattr(owner, name, broken)
    with pytest.raises(oracle.Broken, match=complaint):
        [run_seed(seed, rounds=5) for seed in range(30)]
