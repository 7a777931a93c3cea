"""Faults that must cost nobody a value, but for the system that they strike."""

from tests.campaign import faults

HARMLESS = {}


def harmless(function):
    HARMLESS[function.__name__] = function
    return function


def _on_one_network(name):
    def run(rig):
        network = rig.random.choice("AB")
        paths = {route for node in rig.nodes for route in (*node.far_of, *node.settings.twin)}
        return faults.spoiling(rig, faults.SPOILERS[name], {route for route in paths if route.network == network})

    HARMLESS[f"{name} on one network"] = run


for _name in ("cut", "loss", "corruption", "corruption_that_checksums_miss", "duplication", "frame_of_another_link"):
    _on_one_network(_name)


@harmless
def loss_of_a_standby(rig):
    standbys = [node for node in rig.nodes if node.role == "standby"]
    for node in standbys:
        rig.oracle.must_read.discard(node.name)
        rig.oracle.must_send.discard(node.name)
        node.kill()
    yield
    for node in standbys:
        node.boot()


@harmless
def orderly_switch_over(rig):
    if mains := [node for node in rig.nodes if node.twin and node.role == "main"]:
        faults.set_roles(rig, rig.random.choice(mains), "standby", "main", within=0)
    yield


HARMLESS["twins apart for under a minute"] = faults.twins_apart
