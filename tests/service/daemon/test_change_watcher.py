"""What the watcher tells of a daemon that has just started."""

from cbtc_ci_link.service.daemon.change_watcher import ChangeWatcher
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.history.reports import SEND, Values
from cbtc_ci_link.service.interlocking.snapshot import SnapshotEncoder
from tests.support.recorded import showing
from tests.support.stations import pair, settings_of


def test_a_snapshot_that_comes_before_the_first_packet_is_not_said_to_break_a_rule():
    (settings,) = settings_of(pair((1, 1))[0])
    core = Core(settings, lambda: 1000)
    told = []
    watcher = ChangeWatcher(core, lambda _, items: told.extend(item() if callable(item) else item for item in items))
    snapshot = SnapshotEncoder(settings).encode("main", {"Y": showing("green")})
    core.begin(0.0)
    core.provide(0.0, snapshot)
    watcher.observe(0.0, core.out, snapshot)
    core.out.clear()
    core.advance(0.0)
    watcher.observe(0.0, core.out, snapshot)
    (sent,) = [item for item in told if isinstance(item, Values) and item.direction == SEND]
    assert sent.state["signals"]["S1"]["aspect"] == "green"
    assert sent.marks == {}
