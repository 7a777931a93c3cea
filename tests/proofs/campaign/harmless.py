"""Faults that must cost nobody a value, but for the system that they strike."""

from tests.proofs.campaign import faults, maintenance
from tests.proofs.campaign.providers import SOCKET_CLIENTS, PlainClient

HARMLESS = {}


def harmless(function):
    HARMLESS[function.__name__] = function
    return function


def _excuse(rig, links):
    for demanded in (rig.oracle.must_read, rig.oracle.must_send, rig.oracle.must_echo):
        demanded -= links


def _standbys(rig, stations):
    return [node for node in rig.nodes if node.role == "standby" and node.name[0] in stations]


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
    standbys = _standbys(rig, rig.site.systems)
    _excuse(rig, rig.links(standbys))
    for node in standbys:
        node.kill()
    yield
    for node in standbys:
        node.boot()


@harmless
def orderly_switch_over(rig):
    if mains := [node for node in rig.nodes if node.twin and node.role == "main"]:
        main = rig.random.choice(mains)
        rig.oracle.must_echo -= rig.links([main])
        faults.set_roles(rig, main, "standby", "main", within=0)
    yield


@harmless
def orderly_change_of_a_link(rig):
    """The link is down for a while. Yet the mains go on sending their snapshots, and other links notice nothing."""
    here, there = maintenance.some_link(rig)
    change = rig.random.choice(
        (maintenance.reload_timeout, maintenance.reload_new_version, maintenance.reload_without_a_device)
    )
    changed = {(system, far) for system, far in rig.links() if {system[0], far} == {here, there}}
    _excuse(rig, changed & rig.links(_standbys(rig, (here, there))))
    rig.oracle.must_read -= changed
    rig.oracle.must_echo -= changed
    if change is maintenance.reload_without_a_device:
        rig.oracle.must_send -= {(system, far) for system, far in changed if far == there}
    yield from change(rig, (here, there))


@harmless
def orderly_change_of_provider_timeout(rig):
    station = rig.random.choice(list(rig.site.systems))
    _excuse(rig, rig.links(_standbys(rig, [station])))
    yield from maintenance.reload_provider_timeout(rig, station)


@harmless
def client_that_is_turned_away(rig):
    """The interlocking is at work, so it keeps the socket and reads on."""
    if nodes := maintenance.socket_nodes(rig):
        node = rig.random.choice(nodes)
        kind, part = rig.random.choice([(PlainClient, "test tool"), *((k, "second client") for k in SOCKET_CLIENTS)])
        yield from maintenance.visiting(node, kind(node, part))


HARMLESS["twins apart for under a minute"] = faults.twins_apart
HARMLESS["reload that changes nothing"] = maintenance.reload_same_file
HARMLESS["refused reload of a wrong order"] = maintenance.reload_wrong_order
HARMLESS["refused reload of an unfinished file"] = maintenance.reload_unfinished_file
