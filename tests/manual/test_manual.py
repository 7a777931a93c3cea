"""The manual is run, page by page.

A block that starts with `# file: NAME` is saved under that name, and each `sh` block is run beside those files.
A block marked `sh by-hand` needs root, a container engine or the tests themselves, and is only parsed.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from cbtc_ci_link.cli import COMMANDS
from cbtc_ci_link.kernel.rejection import Reason
from cbtc_ci_link.service.config.document import read_document
from cbtc_ci_link.service.config.resolve import load_station
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.findings import Cause
from cbtc_ci_link.service.health.notices import DaemonEvent, EventName
from cbtc_ci_link.service.monitor.metrics import METRICS
from cbtc_ci_link.tools.simulator import plan, scenario
from cbtc_ci_link.tools.simulator.commands import VERBS
from cbtc_ci_link.tools.simulator.loading import load_scenario
from cbtc_ci_link.tools.simulator.rules import Rule
from tests.support.shared import ROOT
from tests.support.tools import tool

PAGES = [*ROOT.glob("README*.md"), *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def page_id(page):
    return str(page.relative_to(ROOT))


def anchors(page):
    """Of its headings, as a Markdown viewer makes them."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```" in page.read_text(encoding="utf-8") and "zh-CN" not in page.name],
    ids=page_id,
)
def test_the_pages_commands_run_and_its_yaml_loads(page, directory):
    (directory / "config").symlink_to(ROOT / "config")
    script = ["set -e", "trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT"]
    for language, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        if named := re.match(r"# file: (\S+)", block):
            (directory / named[1]).write_text(block, encoding="utf-8")
        assert named or language not in ("yaml", "python")
        if language.startswith("sh"):
            subprocess.run(["bash", "-n"], input=block, text=True, check=True)
        if language == "sh":
            script.append(block.replace("tshark ", f"{tool('tshark')} ") if "tshark " in block else block)
    for path in directory.glob("*.yaml"):
        keys = read_document(path).data.keys()
        assert load_station(path) if "station" in keys else load_scenario(path) if "steps" in keys else "send" in keys
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    result = subprocess.run(
        ["bash", "-c", "\n".join(script)], cwd=directory, env=environment, capture_output=True, text=True, timeout=120
    )
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_and_named_tests_exist(page):
    text = page.read_text(encoding="utf-8")
    tests = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", BLOCK.sub("", text)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
    names = set(re.findall(r"`(test_\w+)`", text)) - set(Cause)  # Two of the status's codes start like a test.
    assert [name for name in names if f"def {name}(" not in tests] == []


def test_each_step_of_a_values_way_names_code_that_is_there():
    steps = re.findall(r"`([\w.]+)` in \[`([\w/.]+)`\]", text_of("develop/architecture.md"))
    assert len(steps) == 23
    for name, path in steps:
        source = (ROOT / "cbtc_ci_link" / path).read_text(encoding="utf-8")
        for part in name.split("."):
            assert re.search(rf"(def|class) {part}\b", source), f"{name} in {path}"


def test_the_generated_pages_are_up_to_date():
    result = subprocess.run(
        [sys.executable, "-m", "scripts.generate", "--check"], cwd=ROOT, capture_output=True, text=True
    )
    assert result.returncode == 0
    assert result.stderr == ""


SCENARIO_MODELS = [
    m for module in (plan, scenario) for m in vars(module).values() if getattr(m, "__pydantic_fields__", None)
]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("reference/logs-and-alarms.md", [*EventName, *DaemonEvent, *AlarmName, *Reason]),
        ("guide/troubleshooting.md", list(AlarmName)),
        ("guide/troubleshooting.zh-CN.md", list(AlarmName)),
        ("reference/status-and-metrics.md", list(METRICS)),
        (
            "reference/scenarios.md",
            [*VERBS, *Rule, *(name for model in SCENARIO_MODELS for name in model.model_fields)],
        ),
        ("reference/commands.md", list(COMMANDS)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_name_is_documented(page, names):
    assert [name for name in names if not re.search(rf"`{name}[` :]", text_of(page))] == []


def outline(page):
    """What a translation must share with its original: headings' levels, tables' rows, links and commands."""
    text = page.read_text(encoding="utf-8")
    commands = [
        [line.partition("  #")[0].strip() for line in block.splitlines()]
        for kind, block in BLOCK.findall(text)
        if kind != "text"
    ]
    prose = BLOCK.sub("", text)
    links = {link.replace(".zh-CN", "") for link in re.findall(r"\]\(([^)#]+)", prose)}
    return re.findall(r"^(#+ |\||\d\. |- )", prose, re.MULTILINE), links, commands


IN_BOTH_LANGUAGES = [
    *(ROOT / name for name in ("README.md", "docs/README.md")),
    *(ROOT / "docs/reference" / name for name in ("glossary.md", "station-file.md")),
    *(page for page in PAGES if page.parent.name == "guide" and "zh-CN" not in page.name),
]


@pytest.mark.parametrize("page", IN_BOTH_LANGUAGES, ids=page_id)
def test_the_page_exists_in_chinese_and_keeps_in_step_with_the_english(page):
    assert outline(page.with_suffix(".zh-CN.md")) == outline(page)
