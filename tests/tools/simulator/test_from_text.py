"""The model against cases that are written from the standards' text, each under the invariants too."""

import pytest
import yaml

from cbtc_ci_link.tools.simulator.runner import ScenarioRun
from tests.support.text_cases import text_cases
from tests.tools.simulator.test_simulator import with_invariants


@pytest.mark.parametrize("scenario", [pytest.param(scenario, id=title) for _, title, scenario in text_cases()])
def test_each_case_passes(scenario, tmp_path):
    path = tmp_path / "case.yaml"
    path.write_text(yaml.safe_dump(scenario, allow_unicode=True, sort_keys=False), encoding="utf-8")
    assert ScenarioRun(with_invariants(path)).play().failures == []
