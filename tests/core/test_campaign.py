"""A quick slice of the fault campaign."""

import ast
from pathlib import Path

import pytest

from tests.campaign import oracle
from tests.campaign.faults import FAULTS
from tests.campaign.run import Tally, run_seed


@pytest.mark.clause("ctcs2 5.2", "ctcs2 7.2.5", "camet 5.3.1.3.2")
def test_no_fault_breaks_the_promise_and_every_link_comes_back():
    total = Tally()
    for seed in range(12):
        total.add(run_seed(seed))
    assert total.faults.keys() == FAULTS.keys()
    assert 0.9 < total.closest <= 1


def test_the_oracle_shares_no_code_with_the_core():
    imports = [
        node
        for node in ast.walk(ast.parse(Path(oracle.__file__).read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom)
    ]
    assert [ast.unparse(node) for node in imports] == ["from math import inf"]


def test_the_known_limit_is_real_and_is_all_that_the_campaign_withholds():
    """docs/safety.md gives this seed. If a change moves it, find another with --withhold-nothing."""
    with pytest.raises(oracle.Broken, match="at an age of"):
        run_seed(410, withhold=False)
    assert run_seed(410).withheld > 0
