"""Shows that the tests can fail: each protection is taken out of a copy of the source, and must be missed."""

import shutil
import subprocess
import sys

import pytest

from tests.support.shared import ROOT

CAMPAIGN = "campaign"
FOLLOWS = "advance(known, step) == timestamp"

PROTECTIONS = {
    "lane 1": (CAMPAIGN, "rssp/receiver.py", FOLLOWS, "advance(known, step) >> 32 == timestamp >> 32"),
    "lane 2": (CAMPAIGN, "rssp/receiver.py", FOLLOWS, "advance(known, step) % 2**32 == timestamp % 2**32"),
    "delay": (CAMPAIGN, "link/link.py", "(delay - period if delay > period else 0.0)", "0"),
    "echo": (CAMPAIGN, "link/link.py", "delay = None if blind else", "delay = 0.0 if blind else"),
    "timeout": (CAMPAIGN, "link/link.py", "now + self._timeout - (", "now + 60 - ("),
    "standby data": (
        CAMPAIGN,
        "link/link.py",
        "is Role.STANDBY:",
        "is Role.STANDBY and system is not self.far_main.system:",
    ),
    "station id": (CAMPAIGN, "link/inspection.py", "if target != self._station_id:", "if False:"),
    "provider timeout": (CAMPAIGN, "link/system.py", "if now >= self._snapshot_until and", "if False and"),
    "order": (
        "twice_or_after_a_newer",
        "rssp/receiver.py",
        "0 < step <= self.tolerance",
        "abs(step) <= self.tolerance",
    ),
    "crc-16": ("rule_1_a_wrong_size", "rssp/frames.py", "if computed != sent:", "if False:"),
    "late": ("counted_under_its_name", "link/delay.py", "if delay >= self._timeout:", "if False:"),
    "zero timestamp": ("zero_is_never", "rssp/receiver.py", "if has_zero(timestamp):", "if False:"),
    "sid after an ssr": ("own_cycle_confirms_nothing", "rssp/receiver.py", "0 < step <=", "0 <= step <="),
    "anchor": ("echo_of_a_second_main", "link/delay.py", "delay = max(delay, anchored)", "pass"),
    "twins ask in turn": ("out_of_step", "link/alignment.py", "not self._local.may_ask(now, cycle)", "False"),
    "two far mains": ("we_stay_with_ours", "link/link.py", "dual_for(now) >= self._timeout", "dual_for(now) < 0"),
    "heartbeat age": ("slow_heartbeat", "link/twin.py", "< round_trip < local.clock.period", "< round_trip"),
}


@pytest.mark.parametrize("name", PROTECTIONS)
def test_taking_a_protection_out_is_caught(name, tmp_path):
    catcher, file, old, new = PROTECTIONS[name]
    for part in ("cbtc_ci_link", "tests"):
        shutil.copytree(ROOT / part, tmp_path / part, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    source = tmp_path / "cbtc_ci_link" / file
    text = source.read_text(encoding="utf-8")
    assert text.count(old) == 1
    source.write_text(text.replace(old, new), encoding="utf-8")

    chosen = ["tests/core/test_campaign.py"] if catcher == CAMPAIGN else ["tests/core", "-k", catcher]
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-xq", *chosen], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert result.returncode == 1, result.stdout
    # The oracle must be what objects, and for safety: a crash or a slow recovery proves nothing.
    complaint = next(
        line
        for line in reversed(result.stdout.splitlines())
        if line.startswith("E  ") and ("seed" in line or "assert" in line)
    )
    assert catcher != CAMPAIGN or ("Broken(" in complaint and "not back" not in complaint), complaint
