"""Chinese for all that people read."""

import os
import re
import runpy
import shutil
from unittest.mock import patch

import pytest
from wcwidth import wcswidth

from cbtc_ci_link.cli import COMMANDS, asked_language, build_parser
from cbtc_ci_link.cli.layout import columns
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.text.catalogues import language_of_locale, load_language
from cbtc_ci_link.text.language import clauses, reworded, say, speaking, tr, wording
from scripts import catalogues
from tests.support.bench import Bench
from tests.support.shared import ROOT

CHINESE = load_language("zh")
THREE_ENGLISH_WORDS = re.compile(r"\b[a-z]{2,} [a-z]{2,} [a-z]{2,}\b")


def test_every_sentence_has_its_translation_and_every_translation_its_sentence():
    assert list(catalogues.faults()) == []


def test_the_catalogue_check_finds_each_kind_of_fault(tmp_path):
    (zh := tmp_path / "text/locale/zh").mkdir(parents=True)
    shutil.copy(catalogues.PACKAGE / "text/locale/zh/terms.po", zh)
    (tmp_path / "a.py").write_text('tr("new"), tr(f"made {x}"), mark("has {x}"), tr("twice")')
    (zh / "a.po").write_text('msgid "gone"\nmsgstr "1"\n\nmsgid "has {x}"\nmsgstr "{y}"\n\nmsgid "twice"\nmsgstr "1"\n')
    (zh / "b.po").write_text('msgid "twice"\nmsgstr "2"\n')
    faults = [fault for fault in catalogues.faults(tmp_path) if not fault.startswith("terms.po: needless")]
    assert [fault.split(": ")[1][:10] for fault in faults] == ["needless", "other plac", "translated", *["missing"] * 2]


@pytest.mark.parametrize(
    ("environment", "code"),
    [
        ({}, "en"),
        ({"LANG": "zh_CN.UTF-8"}, "zh"),
        ({"LANG": "zh_CN.GB18030"}, "zh"),
        ({"LANG": "zh_CN.UTF-8", "LC_ALL": "C"}, "en"),
        ({"LANG": "zh_CN.UTF-8", "LC_ALL": ""}, "zh"),
        ({"LANG": "en_US.UTF-8", "LC_MESSAGES": "zh_SG"}, "zh"),
        ({"LANG": "en_US.UTF-8", "LANGUAGE": "fr:zh_CN:en"}, "zh"),
        ({"LANG": "de_DE.UTF-8"}, "en"),
    ],
)
def test_the_locale_chooses_the_language_of_the_program_and_of_its_installer(environment, code):
    words = runpy.run_path(str(ROOT / "scripts/installer.py"))["words"]
    with patch.dict(os.environ, environment, clear=True):
        assert language_of_locale(environment) == code
        assert words("en", "zh") == code


@pytest.mark.parametrize(
    ("words", "code"), [("check f --lang zh", "zh"), ("--lang=zh status", "zh"), ("status --lang", None), ("zh", None)]
)
def test_the_flag_is_read_before_the_other_arguments(words, code):
    assert asked_language(words.split()) == code


def test_no_help_is_left_in_english():
    with speaking(CHINESE):
        helps = [build_parser(None).format_help()]
        helps += [build_parser(name)._subparsers._group_actions[0].choices[name].format_help() for name in COMMANDS]
    assert THREE_ENGLISH_WORDS.findall("".join(helps)) == []


def test_columns_line_up_with_wide_characters():
    lines = list(columns([("同意动岔", "|"), ("S1", "|"), ("Ｓ２", "|")]))
    assert {wcswidth(line) for line in lines} == {2 + 8 + 2 + 1}


def test_a_daemon_that_speaks_english_is_read_in_chinese_with_the_same_keys_and_codes():
    bench = Bench().run(20, data_version=7)
    bench.call(Core.withdraw, tr("the provider disconnected"))
    english = reworded(bench.status())
    assert "the neighbour sends data version 0x00000007" in english["neighbours"]["Y"]["diagnosis"]
    status = bench.status()
    with speaking(CHINESE):
        chinese = reworded(status)
    assert chinese["neighbours"]["Y"]["diagnosis"].startswith(
        "邻站发送的数据版本为 0x00000007，但 neighbours.Y.data_version"
    )
    assert [alarm["alarm"] for alarm in chinese["alarms"]] == [alarm["alarm"] for alarm in english["alarms"]]
    assert "联锁接口已断开；正在发送安全侧" in [alarm["detail"] for alarm in chinese["alarms"]]
    assert THREE_ENGLISH_WORDS.findall(str(chinese)) == []
    assert "wording" not in str(chinese)


def test_users_text_stays_text_in_either_language():
    data = wording(clauses(tr("did you mean {name}?", name=name) for name in ("{0.__class__}", "none", *"x" * 2000)))
    with speaking(CHINESE):
        assert say(data).startswith("是否应为 {0.__class__}？；是否应为 none？；")
