"""A station in simulated time with its monitors, and the faults that can strike it."""

import json
import re
from datetime import UTC
from html import unescape
from pathlib import Path

from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.health.alarms import Alarm, AlarmName
from cbtc_ci_link.service.health.findings import Cause, found
from cbtc_ci_link.service.host.status_client import StatusError
from cbtc_ci_link.service.monitor import view
from cbtc_ci_link.service.monitor.keeper import HistoryKeeper
from cbtc_ci_link.service.monitor.polling import StatusPoll, StatusReply
from tests.support.stage import Stage, is_heartbeat
from tests.support.stations import pair, settings_of

MIDNIGHT = 1_767_225_600  # 2026-01-01 UTC
FILES = pair((2, 2), timeout_ms=1000)
BOTH, MAIN, STANDBY = ("I", "II"), ("I",), ("II",)
GONE = StatusReply.failed(StatusError("gone"))


class Site(Stage):
    """Station X, with a monitor for each choice of its systems."""

    def __init__(self, files=FILES, seconds=2):
        super().__init__(files)
        self.keepers = {systems: HistoryKeeper(None, Path("unused")) for systems in (BOTH, MAIN, STANDBY)}
        self.watch(seconds)

    def watch(self, seconds):
        for _ in range(seconds):
            self.run(1)
            replies = {system: self._reply(getattr(self, f"X{system}")) for system in BOTH}
            for systems, keeper in self.keepers.items():
                keeper.history.observe(StatusPoll(MIDNIGHT + self.time, self.time, {s: replies[s] for s in systems}))
        return self

    def _reply(self, player):
        if player.core is None:
            return GONE
        return StatusReply.answered(json.loads(json.dumps(player.status())))

    def lose(self, lost):
        self.delay = lambda datagram: None if lost(datagram) else 0

    def kill(self, *names):
        for name in names:
            self.stop(getattr(self, name).node)

    def say(self, name, state):
        """The provider gives this state from now on."""
        player = getattr(self, name)
        player.tell = lambda role: self.call(player.node, Core.provide, player.encoder.encode(role, state))

    def reload(self, name, data):
        player = getattr(self, name)
        (settings,) = (each for each in settings_of(data) if each.system == player.node.settings.system)
        player.use(settings)
        self.call(player.node, Core.reconfigure, settings)

    def raise_alarm(self, name, alarm, finding):
        """One that only the daemon around a core can know of."""
        getattr(self, name).core.health.hold(self.time, alarm, {Alarm(alarm): finding})

    def put_under_test(self, name):
        self.raise_alarm(name, AlarmName.UNDER_TEST, found(Cause.TEST_TOOL))

    def page(self, systems=BOTH, **options):
        keeper = self.keepers[systems]
        return view.live_content(keeper, keeper.history.poll, view.PageOptions(zone=UTC, **options))["parts"]

    def told(self, systems=BOTH):
        page = self.page(systems)
        return re.search(r'"banner (\w+)', page["verdict"])[1], *texts("h2", page["causes"])


def texts(tag, markup):
    return [unescape(text) for text in re.findall(rf"<{tag}(?: [^>]*)?>([^<]*)", markup)]


def touches(datagram, name):
    sender = datagram.sender.settings
    far = sender.name if is_heartbeat(datagram) else "YX"[sender.name == "Y"]
    return name in (sender.name + sender.system, far + datagram.channel.system)


def on_a(datagram):
    return datagram.channel.network == "A"


def outbound(datagram):
    return datagram.sender.settings.name == "X" and not is_heartbeat(datagram)


SAFE_ONLY = ("warn", "All that arrives from Y is the safe side")
UNDER_TEST = "A test tool, not the interlocking, gives the data"
FAULTS = {
    "neighbour gone": (lambda site: site.kill("YI", "YII"), {...: ("bad", "Nothing valid arrives from Y")}),
    "its standby gone": (lambda site: site.kill("YII"), {...: ("warn", "System II of Y is not heard")}),
    "its main gone": (lambda site: site.kill("YI"), {...: ("bad", "Only the standby of Y gets through")}),
    "its two mains": (lambda site: site.YII.tell("main"), {...: ("bad", "Both systems of Y claim to be main")}),
    "its provider gone": (lambda site: site.YI.tell(None), {...: SAFE_ONLY}),
    "network A": (lambda site: site.lose(on_a), {...: ("warn", "Network A is down")}),
    "one way": (lambda site: site.lose(outbound), {...: ("bad", "This station is not heard by Y")}),
    "its one cable": (
        lambda site: site.lose(lambda d: on_a(d) and touches(d, "YII")),
        {...: ("warn", "System II of Y is not heard on network A")},
    ),
    "our one cable": (
        lambda site: site.lose(lambda d: on_a(d) and touches(d, "XII")),
        {
            BOTH: ("warn", "System II is cut off from network A"),
            MAIN: ("warn", "The two systems do not hear each other on network A"),
            STANDBY: ("warn", "Network A is down"),
        },
    ),
    "standby's links": (
        lambda site: site.lose(lambda d: touches(d, "XII") and not is_heartbeat(d)),
        {...: ("warn", "The standby has no link to Y")},
    ),
    "main cannot hear": (
        lambda site: site.lose(lambda d: touches(d, "XI") and d.sender.settings.name == "Y"),
        {...: ("bad", "Nothing valid arrives from Y"), STANDBY: ("bad", "The main has lost the link to Y")},
    ),
    "standby cut off": (
        lambda site: site.lose(lambda d: touches(d, "XII")),
        {
            BOTH: ("warn", "System II hears neither its twin nor any neighbour"),
            MAIN: ("warn", "The two systems do not hear each other"),
            STANDBY: ("bad", "System II hears neither its twin nor any neighbour"),
        },
    ),
    "main gone": (
        lambda site: site.kill("XI"),
        {
            BOTH: ("bad", "System I does not answer"),
            MAIN: ("bad", "No daemon answers, so the state of every link is unknown"),
            STANDBY: ("bad", "This system is standby, and hears no main"),
        },
    ),
    "no main": (lambda site: site.XI.tell("standby"), {...: ("bad", "No system of this station is main")}),
    "two mains": (lambda site: site.XII.tell("main"), {...: ("bad", "Both systems of this station are main")}),
    "provider gone": (
        lambda site: site.XI.tell(None),
        {...: ("bad", "The interlocking gives the daemon no valid data"), STANDBY: ("plain",)},
    ),
    "provider says nothing": (
        lambda site: site.say("XI", {}),
        {...: ("warn", "All that is sent to Y is the safe side"), STANDBY: ("plain",)},
    ),
    "main under test": (lambda site: site.put_under_test("XI"), {...: ("bad", UNDER_TEST), STANDBY: ("plain",)}),
    "reload refused": (
        lambda site: site.raise_alarm("XI", AlarmName.RELOAD_REFUSED, found(Cause.RELOAD_REFUSED, why="x:1")),
        {...: ("warn", "The last reload of the station file was refused"), STANDBY: ("plain",)},
    ),
    "none": (lambda site: None, {...: ("good",), STANDBY: ("plain",)}),
}
