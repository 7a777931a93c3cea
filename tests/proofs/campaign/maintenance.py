"""The faults of people who work on a link: reloads, second clients and test tools. Also clients that are slow.

Importing this module adds them to `FAULTS`.
"""

from tests.proofs.campaign.faults import fault, holding
from tests.proofs.campaign.providers import PAUSE_POINTS, SOCKET_CLIENTS, Pause, PlainClient, PlugIn
from tests.proofs.campaign.site import PROVIDER_TIMEOUTS_MS


def _reload_newest(node):
    node.work_on(lambda: node.reload(node.rig.site.editions[node.name[0]]))


def _roll_out(rig, stations):
    """Each system takes its station's newest file before the fault ends, in any order and with any gap."""
    for node in rig.nodes:
        if node.name[0] in stations:
            rig.at(rig.some_time(), _reload_newest, node)


def some_link(rig):
    return rig.random.choice(list(rig.site.directions))


@fault
def reload_same_file(rig):
    _reload_newest(rig.random.choice(rig.nodes))
    yield


@fault
def reload_provider_timeout(rig, station=None):
    station, editions = station or some_link(rig)[0], rig.site.editions
    editions[station] = editions[station]._replace(provider_timeout_ms=rig.random.choice(PROVIDER_TIMEOUTS_MS))
    _roll_out(rig, [station])
    yield


@fault
def reload_timeout(rig, link=None):
    here, there = link or some_link(rig)
    timeout_ms = rig.site.draw_timeout(here, there)
    rig.site.edit(here, there, timeout_ms=timeout_ms)
    rig.site.edit(there, here, timeout_ms=timeout_ms)
    _roll_out(rig, [here, there])
    yield


@fault
def reload_new_version(rig, link=None):
    """Both ends agree on another order, and on a new data_version for it."""
    ends, site = link or some_link(rig), rig.site
    version = next(site.versions)
    for here, there in (ends, ends[::-1]):
        old = site.editions[here].links[there]
        site.edit(here, there, version=version, send=old.send.turned(), receive=old.receive.turned())
    _roll_out(rig, ends)
    yield


@fault
def reload_without_a_device(rig, link=None):
    """Both ends remove a device that the sender's interlocking goes on naming. Later they put it back."""
    (here, there), site = link or some_link(rig), rig.site

    def shorten(short):
        listing = site.editions[here].links[there].send._replace(short=short)
        site.edit(here, there, send=listing)
        site.edit(there, here, receive=listing)

    shorten(True)
    _roll_out(rig, [here, there])
    yield
    shorten(False)
    _roll_out(rig, [here, there])


@fault
def reload_wrong_order(rig):
    node = rig.random.choice(rig.nodes)
    node.work_on(lambda: node.reload(rig.site.in_wrong_order(node.edition, every_link=False), "in a wrong order"))
    yield
    if rig.random.random() < 0.5:
        _reload_newest(node)


@fault
def reload_laundered_order(rig):
    """A wrong order comes with a version of its own, and a second reload puts the old version back."""
    node, site = rig.random.choice(rig.nodes), rig.site

    def change_both():
        wrong = site.in_wrong_order(node.edition, every_link=True)
        links = {far: link._replace(version=next(site.versions)) for far, link in wrong.links.items()}
        node.reload(wrong._replace(links=links))
        # A restart forgets the old version, and the promise assumes that the file is right then.
        rig.at(second_at, node.daemon.run, node.reload, wrong, "in a laundered order")

    second_at = rig.some_time()
    if not node.daemon.holds:
        node.work_on(change_both)
    yield
    _reload_newest(node)


@fault
def reload_unfinished_file(rig):
    node = rig.random.choice(rig.nodes)
    node.work_on(lambda: node.reload_unfinished(node.edition))
    yield
    _reload_newest(node)


def socket_nodes(rig):
    return [node for node in rig.nodes if node.kind is not PlugIn]


def visiting(node, visitor):
    node.visitors.append(visitor)
    yield
    node.note_dismissals()
    node.visitors.remove(visitor)
    visitor.close()


def _counting(client, counter):
    setattr(client, counter, getattr(client, counter) + 1)
    yield
    setattr(client, counter, getattr(client, counter) - 1)


def _visit(rig, kinds, part):
    """For a part of the time the interlocking is frozen, silent or not connected, if it is not at work."""
    if not socket_nodes(rig):
        return
    node = rig.random.choice(socket_nodes(rig))
    first = node.interlocking
    absent = _counting(first, "absences")
    away = rig.random.choice((holding([first.process]), _counting(first, "silences"), absent, absent, iter(())))
    next(away, None)
    first.process.run(first.attend)
    rig.at(max(rig.some_time(), rig.some_time()), next, away, None)
    yield from visiting(node, rig.random.choice(kinds)(node, part))


@fault
def second_client(rig):
    return _visit(rig, SOCKET_CLIENTS, "second client")


@fault
def test_tool(rig):
    return _visit(rig, [PlainClient], "test tool")


def _plain_client(rig):
    clients = [client for n in rig.nodes for client in (n.interlocking, *n.visitors) if isinstance(client, PlainClient)]
    return rig.random.choice(clients) if clients else None


@fault
def paused_client(rig):
    """In the middle of its work, where `frozen_interlocking` never strikes."""
    if client := _plain_client(rig):
        pause = Pause(rig.random.choice(PAUSE_POINTS))
        client.pauses.append(pause)
        yield
        client.pauses.remove(pause)
        if pause.has_begun:
            client.process.thaw()


@fault
def slow_reader(rig):
    """It writes on, and some of that is nonsense, so that errors wait among its lines."""
    if client := _plain_client(rig):
        for _ in range(rig.random.choice((0, 3))):
            rig.at(rig.some_time(), client.process.run, client.say_nonsense)
        yield from _counting(client, "slowness")
        client.process.run(client.attend)
