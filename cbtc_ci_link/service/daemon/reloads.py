"""Decides whether a station file that was read again may replace the one in force, and puts it in force.

A reload is refused if it changes what takes a restart, if it gives bytes a meaning that the neighbour cannot notice, or
if this host cannot carry a link that works now. Nothing changes then, and the alarm `reload_refused` stands until a
reload succeeds: the file on disk is not the one in force, and the next start would read it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from cbtc_ci_link.service.config.meanings import Change, Meanings, NeighbourMoved
from cbtc_ci_link.service.daemon.daemon_config import DaemonConfig
from cbtc_ci_link.service.daemon.engine import Engine
from cbtc_ci_link.service.daemon.log import Log
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.findings import Cause, found
from cbtc_ci_link.service.health.notices import DaemonEvent
from cbtc_ci_link.service.health.sentences import sentence
from cbtc_ci_link.service.host import StartError
from cbtc_ci_link.service.host.networks import Networks
from cbtc_ci_link.service.host.udp import Udp
from cbtc_ci_link.text.formats import printable, quoted
from cbtc_ci_link.text.language import cause_of, clauses, joined, labelled, listed, tr, wording

_MAX_SHOWN = 40

Answer = dict[str, Any]
"""What the control socket sends back."""


class ReloadRefused(Exception):
    """A reload cannot be done."""

    def __init__(self, reasons: Sequence[str]) -> None:
        self.reasons = reasons


class Reloader:
    """Knows which station file is in force, and replaces it."""

    def __init__(self, config: DaemonConfig, engine: Engine, udp: Udp, networks: Networks, log: Log) -> None:
        self._config = config
        self._engine = engine
        self._udp = udp
        self._networks = networks
        self._log = log
        self._meanings = Meanings(config.settings)

    def put_in_force(self, config: DaemonConfig, same_version: bool) -> Answer:
        """Raises `ReloadRefused`, and then nothing changes. `same_version` accepts a change of meaning."""
        self._check_fixed_keys(config)
        old = {link.name: link for link in self._config.settings.links}
        # A link that is the same stays the same object, which makes each later comparison quick.
        links = tuple(old[link.name] if old.get(link.name) == link else link for link in config.settings.links)
        config = replace(config, settings=replace(config.settings, links=links))
        warnings = [*config.warnings, *self._check_meaning(config, same_version), *self._check_host(config)]
        try:
            self._udp.configure(config.channels, config.dscp)
        except StartError as error:
            raise ReloadRefused([cause_of(error)]) from None
        self._networks.configure(config.channels, config.interfaces)
        self._engine.reconfigure(config.settings)
        self._meanings.remember(config.settings)
        self._config = config
        new = {link.name: link for link in links}
        names = {
            "added": [name for name in new if name not in old],
            "changed": [name for name in new if name in old and new[name] is not old[name]],
            "removed": [name for name in old if name not in new],
        }
        self._log.write(DaemonEvent.RELOADED, **names)
        for warning in warnings:
            self._log.write(DaemonEvent.FILE_WARNING, detail=warning)
        self._engine.set_alarm(AlarmName.RELOAD_REFUSED, None)
        return {"errors": [], "warnings": warnings, "wording": wording(joined("\n", warnings)), **names}

    def refuse(self, refusal: ReloadRefused) -> Answer:
        """Log a refusal, and raise its alarm."""
        reasons = refusal.reasons
        self._log.write(DaemonEvent.RELOAD_REFUSED, detail=clauses(reasons))
        self._engine.set_alarm(AlarmName.RELOAD_REFUSED, found(Cause.RELOAD_REFUSED, why=reasons[0]))
        return {"errors": list(reasons), "wording": wording(joined("\n", reasons))}

    def _check_fixed_keys(self, config: DaemonConfig) -> None:
        in_force = self._config.fixed()
        keys = [key for key, value in config.fixed().items() if value != in_force[key]]
        if keys:
            reason = tr(
                "{path}: {keys}: this takes a restart to change; a reload cannot", path=config.file, keys=listed(keys)
            )
            raise ReloadRefused([reason])

    def _check_meaning(self, config: DaemonConfig, same_version: bool) -> list[str]:
        """Returns warnings."""
        changes = self._meanings.unnoticed_changes(config.settings)
        lines = _shortened([labelled(config.file, _change_text(change)) for change in changes])
        if not changes or same_version:
            return lines
        advice = tr(
            "data_version and the number of devices are as they were, so the neighbour cannot notice this, and one "
            "device would be taken for another. Agree on a new data_version. If this mends a wrong order or name, use "
            "`cbtc-ci-link reload --same-version`. Otherwise put the old file back: a restart would not refuse this one"
        )
        raise ReloadRefused([*lines, advice])

    def _check_host(self, config: DaemonConfig) -> list[str]:
        """Returns warnings. An address may be meant to come later, so only the loss of a working link is refused."""
        in_use = set(self._config.channels) if config.interfaces == self._config.interfaces else set()
        lacking = self._networks.foresee(
            [channel for channel in config.channels if channel not in in_use], config.interfaces
        )
        reasons, warnings = [], []
        for link in config.settings.links:
            findings = [lacking[channel] for channel in link.channels if channel in lacking]
            key = f"neighbours.{printable(link.name)}"
            lines = [labelled(config.file, labelled(key, text)) for text in dict.fromkeys(map(sentence, findings))]
            # Without a route Linux still tries the card's cable, so that may work.
            dead = [finding for finding in findings if finding.cause is not Cause.NO_ROUTE]
            if len(dead) == len(link.channels) and self._engine.is_up(link.name):
                reasons += lines
            else:
                warnings += lines
        if reasons:
            raise ReloadRefused(
                [*_shortened(reasons), tr("the link works now, and would have no channel left on this host")]
            )
        return _shortened(warnings)


def _change_text(change: Change) -> str:
    old, new = quoted(change.old), quoted(change.new)
    if isinstance(change, NeighbourMoved):
        return tr("the station that was {old} is now {new}, which has been another station's name", old=old, new=new)
    key = f"neighbours.{printable(change.neighbour)}.{change.direction}.{change.kind}"
    return labelled(
        key, tr("device {position} was {old}, and is now {new}", position=change.position, old=old, new=new)
    )


def _shortened(lines: list[str]) -> list[str]:
    if len(lines) <= _MAX_SHOWN:
        return lines
    return [*lines[:_MAX_SHOWN], tr("… and {count} more", count=len(lines) - _MAX_SHOWN)]
