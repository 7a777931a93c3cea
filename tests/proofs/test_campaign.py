"""A quick slice of the fault campaign, and that its oracle can object."""

import ast
import sys
from math import inf
from pathlib import Path

import pytest

from cbtc_ci_link.kernel.link import reception
from cbtc_ci_link.kernel.link.echo import EchoProof
from cbtc_ci_link.kernel.link.system import System
from cbtc_ci_link.kernel.link.twin import Twin
from cbtc_ci_link.service.config.meanings import Meanings
from cbtc_ci_link.service.daemon.engine import Engine
from cbtc_ci_link.service.daemon.reloads import Reloader, ReloadRefused
from cbtc_ci_link.service.host import finished_file
from cbtc_ci_link.service.interlocking import plugin_runner, socket
from cbtc_ci_link.service.interlocking.outbox import Outbox
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder
from tests.proofs.campaign import oracle, tables
from tests.proofs.campaign.faults import FAULTS
from tests.proofs.campaign.harmless import HARMLESS
from tests.proofs.campaign.run import Tally, run_seed

pytestmark = pytest.mark.search

SEEDS = range(540, 570)
"""Any would do. The first has a small site with a plug-in and both plain clients, so most cases need no other."""


@pytest.mark.clause("ctcs2 5.2", "ctcs2 7.2.5", "camet 5.3.1.3.2")
def test_no_fault_breaks_the_promise_and_every_link_comes_back():
    total = Tally()
    for seed in range(12):
        total.add(run_seed(seed, rounds=5))
    for name in sorted((FAULTS.keys() | HARMLESS.keys()) - total.faults.keys()):
        total.add(run_seed(SEEDS[0], rounds=1, only=[name]))
    assert 0.9 < total.closest <= 1
    assert total.counts["echoes judged"] > 1000


@pytest.mark.parametrize(
    ("faults", "reached"),
    [
        (["reload_new_version"], "reloads in the middle of a publish"),
        (["second_client"] * 3, "packets with the snapshot of a second client"),
        (["test_tool"] * 3, "packets with the snapshot of a test tool"),
        (["two_mains_and_one_unheard"], oracle.EXEMPT_ECHOES),
    ],
)
def test_the_faults_reach_the_rare_case_that_they_are_meant_for(faults, reached):
    assert any(run_seed(seed, rounds=5, only=faults).counts[reached] for seed in SEEDS)


def test_the_oracle_shares_no_code_with_the_product():
    trees = [ast.parse(Path(module.__file__).read_text()) for module in (oracle, tables)]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    modules = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and ast.unparse(node) != "from tests.proofs.campaign import tables":
            modules.add(node.module)
    assert modules <= sys.stdlib_module_names


def nothing(*_, **__):
    return []


def refuse(*_):
    raise ReloadRefused(["no"])


def remember_only_the_last(self, settings, remember=Meanings.remember):
    self._known.clear()
    remember(self, settings)


def forget_the_snapshot(self, settings, reconfigure=Engine.reconfigure):
    self._newest = None
    reconfigure(self, settings)


def drop_what_a_reload_overtakes(self, role, send):
    encoder = self._mailbox.encoder
    snapshot = encoder.encode(role, send)
    if encoder is self._mailbox.encoder:
        self._mailbox.put(snapshot, plugin_runner.boottime())


def keep_the_old_codecs(self, before):
    self._codecs = before._codecs


def always_give_way(self):
    self.close()
    return True


def take_a_late_clock(self, lead, set_client_lead=Outbox.set_client_lead):
    set_client_lead(self, lead + 1)


def believe_any_echo(self, echo):
    self.echo = echo


def ignore_a_twin_that_is_main(self, *arguments, receive=Twin.receive):
    result = receive(self, *arguments)
    self._stood_by_at = -inf
    return result


def ignore_a_stall(self, stalled):
    self._mailbox.hand_over()


CHANGE = "orderly_change_of_a_link"
# fmt: off
BREAKS = {
    "age": (reception, "delay_s", lambda *_: 0.0, ["creeping_delay", "sudden_delay"], "until an age of"),
    "newest snapshot": (socket.SocketProvider, "collect", nothing, ["freeze"] * 4, "its interlocking wrote"),
    "twin files": (Twin, "_compare", nothing, ["twin_files_differ"], "runs from a wrong file|without a cause"),
    "wrong order": (Meanings, "unnoticed_changes", nothing, ["reload_wrong_order"], "force that is in a wrong order"),
    "laundered order": (Meanings, "remember", remember_only_the_last, ["reload_laundered_order"], "laundered order"),
    "unfinished file": (finished_file, "_has_writer", lambda _: False, ["reload_unfinished_file"], "is unfinished"),
    "right file": (Reloader, "put_in_force", refuse, ["reload_same_file"], "refused a right file"),
    "file not in force": (System, "reconfigure", nothing, ["reload_new_version"], "and its file has"),
    "reload_refused": (Engine, "set_alarm", nothing, ["reload_wrong_order"], "reload_refused missing"),
    "snapshot lost in a reload": (Engine, "reconfigure", forget_the_snapshot, [CHANGE], "sent . the safe side without"),
    "publish lost in a reload": (
        plugin_runner._Port, "publish", drop_what_a_reload_overtakes, ["reload_new_version"], "its interlocking wrote"),
    "removed device": (SnapshotEncoder, "_take_over", keep_the_old_codecs, ["reload_without_a_device"], "that is gone"),
    "under_test": (Engine, "test_tool_connected", nothing, ["test_tool"] * 2, "under_test missing"),
    "test tool stays": (socket._Connection, "give_way", lambda self: False, ["test_tool"] * 2, "must give way"),
    "needless takeover": (
        socket._Connection, "give_way", always_give_way, ["client_that_is_turned_away"], "without a cause"),
    "good_until": (Outbox, "set_client_lead", take_a_late_clock, ["paused_client"], "until an age of|never had"),
    "written_at": (Outbox, "_client_has_read_all", lambda _: True, ["slow_reader"], "until an age of|never had"),
    "echo of any packet": (EchoProof, "received", believe_any_echo, ["provider_fault"], "never had its snapshot"),
    "echo of a twin that is heard": (Twin, "receive", ignore_a_twin_that_is_main, ["two_mains"], "never had its"),
    "no echo": (EchoProof, "received", nothing, ["restart"], "has no echo"),
    "held plug-in": (plugin_runner.PluginRunner, "collect", ignore_a_stall, ["freeze"] * 4, "its interlocking wrote"),
    "ended plug-in": (
        plugin_runner._Port, "end", plugin_runner._Port.withdraw, ["provider_fault"] * 3, "that has ended"),
}
# fmt: on


@pytest.mark.parametrize(("owner", "name", "broken", "faults", "complaint"), BREAKS.values(), ids=BREAKS)
def test_the_oracle_objects_to_a_broken_product(monkeypatch, owner, name, broken, faults, complaint):
    monkeypatch.setattr(owner, name, broken)
    with pytest.raises(oracle.Broken, match=complaint):
        [run_seed(seed, rounds=5, only=faults) for seed in SEEDS]
