"""Nothing is released under or ahead of a train."""

from collections.abc import Iterator
from math import inf

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.invariants.scene import OPEN_FOR, Finding, Scene, Setting

_ROUNDING_S = 0.01


def follow_routes(scene: Scene) -> Iterator[Finding]:
    """Brings `scene.settings` up to date, and judges each release on the way."""
    for name, plan in scene.layout.routes.items():
        state = scene.own("routes", name)["state"]
        if name not in scene.settings and state != "idle":
            scene.settings[name] = Setting(plan, list(plan.sections), set(filter(scene.is_occupied, plan.sections)))
        if (setting := scene.settings.get(name)) is None:
            continue
        _follow_train(scene, setting, state)
        for section in list(setting.held):
            if state == "idle" or scene.own("sections", section)["route_lock"] == "unlocked":
                yield from (Finding("release", text) for text in _wrongs(scene, name, setting, section))
                setting.held.remove(section)
            elif section in scene.released_by_hand:
                setting.held.remove(section)
        if state == "idle":
            del scene.settings[name]
    scene.released_by_hand.clear()


def _follow_train(scene: Scene, setting: Setting, state: str) -> None:
    plan = setting.plan
    was_open = setting.open
    setting.open = state in ("cleared", "approach_locked") and scene.aspect(plan.signal) in OPEN_FOR[plan.kind]
    setting.has_opened |= setting.open
    if setting.open and not was_open:
        setting.reached_at.clear()
    setting.failed = set(filter(scene.is_occupied, setting.failed))
    if state == "occupied":
        for section in filter(scene.is_occupied, plan.sections):
            setting.reached_at.setdefault(section, scene.now)
    for section in filter(scene.is_occupied, filter(None, (*plan.sections, plan.beyond))):
        scene.last["occupied", section] = scene.now
    near = any(map(scene.is_occupied, plan.approach))
    if plan.comes_from:
        fronts = [(far, name) for far, name, front in scene.facing(plan.comes_from) if front.plan.kind != "shunt"]
        near |= any(far.own("routes", name)["state"] == "occupied" for far, name in fronts)
    unseen = not plan.approach and not plan.comes_from
    setting.train_approaches = (near or unseen) and (setting.open or setting.train_approaches)


def _wrongs(scene: Scene, route: str, setting: Setting, section: str) -> Iterator[str]:
    plan, facts = setting.plan, {"section": section, "route": route}
    if scene.is_occupied(section) and section not in setting.failed:
        yield tr("{section} of {route} is released under a train", **facts)
    if plan.rear_part and plan.comes_from and section == plan.sections[0]:
        for _, name, front in scene.facing(plan.comes_from):
            if front.has_opened:
                yield tr("{route} is released before its front part {front}", route=route, front=name)
    if section in scene.released_by_hand:
        return
    if section in setting.reached_at:
        following = (*plan.sections, plan.beyond)[plan.sections.index(section) + 1]
        since = setting.reached_at[section] - scene.latency_s
        if following and scene.last.get(("occupied", following), -inf) < since:
            yield tr("{section} of {route} is released, and the train has not reached the next section", **facts)
    else:
        early = setting.train_approaches and scene.now < setting.cancelled_at + plan.release_s - _ROUNDING_S
        if early or setting.reached_at:
            yield tr("{section} of {route} is released ahead of a train", **facts)


def overlap_releases(scene: Scene) -> Iterator[Finding]:
    for name, setting in scene.settings.items():
        end = setting.plan.end
        needed = setting.plan.overlap and setting.has_opened and not setting.train_stopped
        if end and needed and scene.own("overlap_commands", end)["command"] == "release":
            yield Finding("release", tr("the overlap of {route} is given up while a train may need it", route=name))
