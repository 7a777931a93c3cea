"""The note to table 6 of T/CAMET 04011.5: physical and logical sections are sent together."""

import re

import pytest

from cbtc_ci_link.cli import main
from tests.support.shared import ROOT


@pytest.mark.clause("camet 5.4.3, note")
@pytest.mark.parametrize(
    ("name", "replacement", "warnings"),
    [
        ("camet-ci1", r"\g<0>", 0),
        ("camet-ci1", "", 2),
        ("camet-ci1", "      logical_sections: []\n", 2),
        ("a2-cbi", "", 0),
    ],
)
def test_physical_sections_without_logical_ones_are_warned_of(tmp_path, capsys, name, replacement, warnings):
    text = (ROOT / "config" / f"{name}.yaml").read_text(encoding="utf-8")
    text = text.replace(", overlap_sections: [G2-A, G2-B]", "")
    path = tmp_path / "station.yaml"
    path.write_text(re.sub(r" +logical_sections: .*\n", replacement, text), encoding="utf-8")
    assert main(["check", str(path)]) == 0
    assert capsys.readouterr().err.count("note to table 6") == warnings
