"""The engine and a plug-in's host, on a clock that the test sets."""

import asyncio
import threading
from unittest.mock import Mock

import pytest

from cbtc_ci_link.providers import Provider
from cbtc_ci_link.service.daemon import engine as engine_module
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.interlocking.plugin_runner import PluginRunner
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder
from tests.support import reference
from tests.support.bench import SAFE_BODY, body
from tests.support.stations import GREEN, changed, pair, settings_of

X = pair()[0]
SWAPPED = changed(X, "neighbours.Y.send.sections", ["G2", "G1"])


class Rig:
    """Cycles begin at 0, 0.25 and so on."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        timer, self.host = Mock(), Mock()
        self.networks = Mock(**{"send.return_value": True, "survey.return_value": None})
        monkeypatch.setattr(engine_module, "boottime", lambda: self.now)
        monkeypatch.setattr(engine_module, "Timer", timer)
        core = Core(settings_of(X)[0], lambda: 1000)
        core.begin(0.0)
        self.engine = engine_module.Engine(core, Mock(), self.networks, Mock(), Mock(), None)
        self.engine.start(self.host, Mock())
        self._on_timer = timer.call_args.args[0]

    def provide(self, state):
        self.engine.provide(self.engine.encoder.encode("main", {"Y": state}), self.now)

    def wake(self, at):
        """Returns the body of the packet that it sends, if any."""
        self.now = at
        self.networks.send.reset_mock()
        self._on_timer()
        return reference.body_of(self.networks.send.call_args.args[2]) if self.networks.send.called else None


@pytest.fixture
def rig(monkeypatch):
    return Rig(monkeypatch)


def test_a_cycle_that_begins_after_the_provider_was_asked_waits_until_it_is_asked_again(rig):
    rig.provide(GREEN)
    rig.host.collect.side_effect = lambda stalled: setattr(rig, "now", 0.501)
    assert rig.wake(0.25) is None
    rig.host.collect.side_effect = lambda stalled: rig.provide({})
    assert rig.wake(0.502) == SAFE_BODY


def test_the_snapshot_in_hand_is_sent_by_the_new_file_and_keeps_its_age(rig):
    rig.provide(GREEN)
    rig.now = 0.2
    rig.engine.reconfigure(settings_of(SWAPPED)[0])
    assert [rig.wake(at) for at in (0.25, 0.5, 0.75, 1.0)] == [body(g1="99f1", g2="9af1")] * 3 + [SAFE_BODY]


def test_a_longer_timeout_brings_back_no_snapshot_that_has_ended(rig):
    rig.provide(GREEN)
    rig.engine.withdraw("it left")
    rig.engine.reconfigure(settings_of(changed(X, "provider", {"timeout_ms": 60000}))[0])
    assert rig.wake(0.25) == SAFE_BODY


async def test_what_a_plug_in_publishes_while_a_reload_lands_is_encoded_by_the_new_file():
    encoding, reloaded, published = (threading.Event() for _ in range(3))

    class Slow(SnapshotEncoder):
        def encode(self, role, send):
            encoding.set()
            reloaded.wait(15)
            return super().encode(role, send)

    class Once(Provider):
        async def run(self):
            self.port.publish("main", {"Y": GREEN})
            published.set()
            await asyncio.Event().wait()

    sink, first = Mock(), Slow(settings_of(X)[0])
    host = PluginRunner(Once, first, sink, None, {})
    host.start()
    assert encoding.wait(15)
    host.reconfigure(SnapshotEncoder(settings_of(SWAPPED)[0], first))
    reloaded.set()
    assert published.wait(15)
    host.collect(stalled=False)
    host.stop()
    assert sink.provide.call_args.args[0].send["Y"].body == body(g1="99f1", g2="9af1")
