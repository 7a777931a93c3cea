"""No switch moves under a route or a train, and no crossover is moved or blocked without consent."""

from collections.abc import Iterator
from math import inf

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.invariants.scene import Finding, Scene, Setting


def switches(scene: Scene) -> Iterator[Finding]:
    for name, section in scene.layout.switches.items():
        old, new = scene.before["switches"][name], scene.own("switches", name)
        moved = {old["position"], new["position"]} == {"normal", "reverse"}
        if name in scene.layout.crossovers:
            yield from _crossover(scene, name, moved, old["blocking"] != new["blocking"] == "blocked")
        if not moved:
            continue
        before, after = scene.before["sections"][section], scene.own("sections", section)
        if before["occupancy"] == after["occupancy"] == "occupied":
            yield Finding("switch", tr("switch {switch} moves under a train", switch=name))
        freed = before["fault_lock"] != after["fault_lock"]  # By hand, and perhaps locked anew in the same step.
        locks = [] if freed else [(before[lock], after[lock]) for lock in ("route_lock", "overlap_lock")]
        locks += [(old[lock], new[lock]) for lock in ("individual_lock", "call_on_lock")]
        if ("locked", "locked") in locks or _is_the_humps(scene, name):
            yield Finding("switch", tr("switch {switch} moves while it is locked", switch=name))
        for where in (scene, *scene.neighbours):
            for route, setting in where.settings.items():
                if _relies_on(where, setting, name) and (where is scene or setting.has_opened):
                    yield Finding("switch", tr("switch {switch} moves under {route}", switch=name, route=route))


def _relies_on(scene: Scene, setting: Setting, switch: str) -> bool:
    crossover = scene.layout.crossovers.get(switch)
    section = crossover.section if crossover else scene.layout.switches.get(switch)
    held = set(setting.held) - scene.released_by_hand
    return switch in setting.plan.switches and (section in held if section in setting.plan.sections else bool(held))


def _is_the_humps(scene: Scene, switch: str) -> bool:
    circuits = (name for name, circuit in scene.layout.circuits.items() if switch in circuit.switches)
    return any(scene.before["relays"][name].get("TSJ") == "dropped" for name in circuits)


def _crossover(scene: Scene, name: str, moved: bool, blocked: bool) -> Iterator[Finding]:
    plan = scene.layout.crossovers[name]

    def consented(button: str) -> bool:
        if scene.true("misc", button).get("value") == "high":
            scene.last[name, button] = scene.now
        return scene.now - scene.last.get((name, button), -inf) <= scene.latency_s

    may_move, may_block = consented(plan.consent_to_move), consented(plan.consent_to_block)
    if may_move and scene.own("switches", name)["position"] != "normal":  # A.8.3.2.1 a): until it is back.
        scene.last[name, plan.consent_to_move] = scene.now
    if (moved and not may_move) or (blocked and not may_block):
        yield Finding("consent", tr("crossover {switch} is moved or blocked without consent", switch=name))
    if scene.is_occupied(plan.far_section) and scene.has_lasted(("under", name)) and moved:
        yield Finding("switch", tr("switch {switch} moves under a train", switch=name))
