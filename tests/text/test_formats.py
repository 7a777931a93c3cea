"""Users' text stays text in a spreadsheet."""

import pytest

from cbtc_ci_link.text.formats import csv_text

FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =A1", "\t=A1", "\u3000=A1", "＝A1", "＋1", "－1", "＠A"]
VALUES = ["01", "0", "1E2", "1/3", "1:30", "1.50", "(5)", "5%", "1月3日", "TRUE", "123456789012"]


@pytest.mark.parametrize("text", [*FORMULAS, *VALUES, "'S1'"])
def test_what_a_spreadsheet_would_run_or_change_gets_an_apostrophe(text):
    assert csv_text(text) == "'" + text


@pytest.mark.parametrize("text", ["", "S1", "12", "1DG", "a=b", "2024-05-01 16:00:00 UTC+08:00"])
def test_other_text_is_left_alone(text):
    assert csv_text(text) == text
