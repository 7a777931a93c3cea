"""The power-on lock lets nothing change, and the neighbour is told what the interface says that it is told."""

from collections.abc import Iterator

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.invariants.scene import Finding, Scene

_WHILE_STARTING = (
    ("sections", "route_lock", "locked"),
    ("sections", "overlap_lock", "unlocked"),
    ("routes", "state", "idle"),
    ("yard_links", "zcj", "dropped"),
    ("overlap_commands", "command", "none"),
    ("flood_gates", "close_permission", "refused"),
    ("misc", "value", "low"),
    ("power_on_locks", "lock", "locked"),
)


def power_on_lock(scene: Scene) -> Iterator[Finding]:
    """TB/T 3027 6.4. The locked sections keep the switches still, and the idle routes the signals at stop."""
    for kind, field, right in _WHILE_STARTING if scene.starting else ():
        for name, values in scene.station.report[kind].items():
            if values[field] != right:
                value = f"{kind}.{name}.{field} = {values[field]}"
                yield Finding("power_on_lock", tr("{value} under the power-on lock", value=value))


def messages(scene: Scene) -> Iterator[Finding]:
    for key, clause in _wrong_values(scene):
        kind, name, field = key
        value = f"{'.'.join(key)} = {scene.own(kind, name)[field]}"
        yield Finding("message", tr("{value}, against CTCS-2 {clause}", value=value, clause=clause))


def _wrong_values(scene: Scene) -> Iterator[tuple[tuple[str, str, str], str]]:
    for name, plan in scene.layout.routes.items():
        if (scene.own("routes", name)["route"] != "none") != (name in scene.settings and plan.kind != "shunt"):
            yield ("routes", name, "route"), "7.4.9.2"
    for name, link in scene.layout.yard_links.items():
        now = scene.own("sections", link.section or "")
        if link.section and now and now["direction"] == "none" and not scene.starting:
            had_one = scene.before["sections"][link.section]["direction"] != "none"
            ours = any(setting.plan.towards == name for setting in scene.settings.values())
            theirs = any(setting.open for _, _, setting in scene.facing(name))
            if ours or (theirs and scene.has_lasted(("direction", name))) or (had_one and now["occupancy"] != "clear"):
                yield ("sections", link.section, "direction"), "7.4.2.4"
    for update in () if scene.starting else scene.station.updates.values():
        for name, values in update.receive.get("light_requests", {}).items() if update.state == "up" else ():
            if values.get("request") == "light" and scene.own("signals", name).get("lamp") == "dark":
                yield ("signals", name, "lamp"), "7.4.14.2"
