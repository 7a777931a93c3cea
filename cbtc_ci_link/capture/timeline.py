"""What a station file adds to a capture: device names, changes, and each link's state."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import inf
from typing import Any

from cbtc_ci_link.capture.reader import Captured
from cbtc_ci_link.capture.replay import Entry, Replay
from cbtc_ci_link.health.changes import changes
from cbtc_ci_link.health.status import link_status
from cbtc_ci_link.link.settings import ANY_PORT, Address, Route, SystemSettings
from cbtc_ci_link.messages.codec import Codec
from cbtc_ci_link.messages.layout import State
from cbtc_ci_link.messages.packet import read_body, read_header
from cbtc_ci_link.rejection import Rejection
from cbtc_ci_link.rssp.frames import Frame, Identity, Role, Rsd, Sse


class _Neighbour:
    """Both our systems see much the same, so device changes are told as the main saw them."""

    def __init__(self, replays: list[Replay]) -> None:
        self.replays = replays
        self.lead: Replay | None = None
        self.by_own_addresses = False
        self.by_other_addresses = False
        link = replays[0].settings
        self.name = link.name
        self._codec = Codec(link.send)
        self._body = b""
        self._shown = {"sent": self._codec.safe.state, "received": Codec(link.receive).safe.state}

    def sent(self, now: float, frame: Rsd) -> Iterator[Entry]:
        with suppress(Rejection):
            read_header(frame.data)
            if (body := read_body(frame.data)) != self._body:
                self._body = body
                yield from self.changed(now, "sent", self._codec.decode(body).state)

    def changed(self, now: float, direction: str, state: State) -> Iterator[Entry]:
        old, self._shown[direction] = self._shown[direction], state
        for change in changes(old, state):
            yield {
                "time": now,
                "event": "device_changed",
                "neighbour": self.name,
                "direction": direction,
                **change._asdict(),
            }


class Timeline:
    """A datagram is placed by its IP addresses. Where a link's never appear, its RSSP-I addresses stand in."""

    def __init__(self, systems: Sequence[SystemSettings]) -> None:
        self._ours = systems[0].rssp
        self._links = systems[0].links
        self._neighbours = [
            _Neighbour([Replay(system, system.links[index]) for system in systems]) for index in range(len(self._links))
        ]
        self._by_address = {link.rssp.address: n for link, n in zip(self._links, self._neighbours, strict=True)}
        self._paths: dict[tuple[Address, Address], tuple[_Neighbour, Replay, Route | None]] = {}
        for neighbour in self._neighbours:
            for replay in neighbour.replays:
                for route in replay.settings.routes:
                    self._paths[route.source, route.local] = neighbour, replay, route
                    self._paths[route.local, route.remote] = neighbour, replay, None
        self._now = -inf
        self._due = inf

    def identity(self, source: int) -> Identity | None:
        if source == self._ours.address:
            return self._ours
        return next((link.rssp for link in self._links if link.rssp.address == source), None)

    def foresee(self, datagram: Captured, frames: Sequence[Frame]) -> None:
        """Called some seconds of the capture before `play`."""
        if found := self._path_of(datagram):
            found[0].by_own_addresses = True
        if (
            any(isinstance(frame, Sse) for frame in frames)
            and (found := self._place(datagram, frames))
            and not found[2]
        ):
            found[1].asked_at = datagram.time

    def play(
        self, datagram: Captured, frames: Sequence[Frame], sound: Rsd | None
    ) -> tuple[dict[str, Any], list[Entry]]:
        """What to add to the datagram's frames, and what happened up to and by it."""
        entries = self.run_until(datagram.time)
        found = self._place(datagram, frames)
        if found is None:
            return {}, entries
        neighbour, replay, channel = found
        neighbour.by_other_addresses |= not neighbour.by_own_addresses
        neighbour.lead = neighbour.lead or replay
        notes = {"neighbour": neighbour.name, "direction": "received" if channel else "sent"}
        if channel is None:
            for frame in frames:
                replay.outbound(self._now, frame)
            if sound and sound.role is Role.MAIN:
                neighbour.lead = replay
                entries += neighbour.sent(self._now, sound)
        elif rejected := replay.inbound(self._now, channel, datagram.data, sound):
            notes["rejected"] = rejected
        entries += self._entries(neighbour, replay)
        return notes, entries

    def run_until(self, time: float) -> list[Entry]:
        self._now = max(self._now, time)  # The capturing host's clock may step back.
        if self._now < self._due:
            return []
        self._due = inf
        entries = [entry for n in self._neighbours for replay in n.replays for entry in self._entries(n, replay)]
        return sorted(entries, key=lambda entry: entry["time"])

    def summary(self) -> dict[str, Any]:
        return {
            neighbour.name: {replay.system: self._ending(replay) for replay in neighbour.replays if replay.started}
            for neighbour in self._neighbours
        }

    def warnings(self) -> list[str]:
        return [
            f"the frames of {n.name} have other IP addresses than the station file, so a daemon would reject them as "
            "unknown_sender; they were matched by RSSP-I address"
            for n in self._neighbours
            if n.by_other_addresses
        ]

    def _ending(self, replay: Replay) -> dict[str, Any]:
        status = link_status(replay.health, self._now) | {"valid_until": replay.reception.valid_until}
        return {key: status[key] for key in ("state", "valid_until", "diagnosis", "accepted", "rejected")}

    def _entries(self, neighbour: _Neighbour, replay: Replay) -> Iterator[Entry]:
        for entry in replay.run_until(self._now):
            if "state" not in entry:
                yield entry
            elif replay is neighbour.lead:
                yield from neighbour.changed(entry["time"], "received", entry["state"])
        if replay.started:
            self._due = min(self._due, replay.deadline)

    def _path_of(self, datagram: Captured) -> tuple[_Neighbour, Replay, Route | None] | None:
        any_port = Address(datagram.source.host, ANY_PORT)
        return self._paths.get((datagram.source, datagram.target)) or self._paths.get((any_port, datagram.target))

    def _place(self, datagram: Captured, frames: Sequence[Frame]) -> tuple[_Neighbour, Replay, Route | None] | None:
        """The channel is None for a datagram that we sent."""
        if (found := self._path_of(datagram)) or not frames:
            return found
        frame = frames[0]
        inbound = frame.target == self._ours.address
        neighbour = self._by_address.get(frame.source if inbound else frame.target)
        if neighbour is None or neighbour.by_own_addresses or not (inbound or frame.source == self._ours.address):
            return None
        replay = neighbour.replays[0]
        if not inbound:
            return None if isinstance(frame, Rsd) and frame.role is Role.STANDBY else (neighbour, replay, None)
        system = frame.system if isinstance(frame, Rsd) else replay.started and replay.health.far_main
        routes = replay.settings.routes
        return neighbour, replay, next((route for route in routes if route.system is system), routes[0])
