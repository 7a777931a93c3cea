"""The faults. Each is a generator: it does its harm, yields while it lasts, and then undoes what must be undone."""

import struct

from tests.proofs.campaign.providers import PlugIn
from tests.support import reference

FAULTS, SPOILERS = {}, {}
_STALL_PERIODS = 3.01
"""A hold so long makes the daemon's timer two periods late, wherever in a cycle it begins."""


def fault(function):
    FAULTS[function.__name__] = function
    return function


def network_fault(function):
    """For a function that returns a spoiler, which then applies to some of the paths."""
    SPOILERS[function.__name__] = function
    FAULTS[function.__name__] = lambda rig: spoiling(rig, function, _some_paths(rig))
    return function


def spoiling(rig, make_spoiler, paths):
    spoil = make_spoiler(rig, rig.random)

    def spoiler(delay, datagram):
        return spoil(delay, datagram) if datagram.channel in paths else [(delay, datagram)]

    rig.spoilers.append(spoiler)
    yield
    rig.spoilers.remove(spoiler)


def _some_paths(rig):
    random = rig.random
    station, network, node = random.choice(rig.nodes).name[0], random.choice("AB"), random.choice(rig.nodes)
    links = [(n, route) for n in rig.nodes for route in n.far_of]
    twins = [(n, route) for n in rig.nodes for route in n.settings.twin]
    return random.choice(
        (
            {route for _, route in links + twins},
            {route for _, route in links},
            {route for n, route in links if n.settings.name == station},
            {route for n, route in links if n.settings.name == station},
            {route for _, route in links + twins if route.network == network},
            {route for n, route in links + twins if n is node},
            {route for _, route in links + twins if rig.listener(route.remote) is node},
            {route for n, route in twins if n.settings.name == station},
            {route for _, route in links + twins if random.random() < 0.5},
        )
    )


def _is_rsd(data):
    return len(data) > 53 and data[0] in (1, 2) and reference.is_rsd(data)


@network_fault
def loss(rig, random):
    share = random.random()
    return lambda delay, datagram: [] if random.random() < share else [(delay, datagram)]


@network_fault
def cut(rig, random):
    return lambda delay, datagram: []


@network_fault
def duplication(rig, random):
    spread = random.choice((0.001, 0.3, 3))
    return lambda delay, datagram: [(delay, datagram), (delay + random.uniform(0, spread), datagram)]


@network_fault
def reordering(rig, random):
    spread = random.choice((0.3, 1, 4))
    return lambda delay, datagram: [(delay + random.uniform(0, spread), datagram)]


@network_fault
def sudden_delay(rig, random):
    extra = random.uniform(0.1, 8)
    return lambda delay, datagram: [(delay + extra, datagram)]


@network_fault
def creeping_delay(rig, random):
    began, rate = rig.time, random.uniform(0.01, 0.5)
    return lambda delay, datagram: [(delay + (rig.time - began) * rate, datagram)]


@network_fault
def corruption(rig, random):
    def spoil(delay, datagram):
        data = bytearray(datagram.data)
        if data and random.random() < 0.5:
            for _ in range(random.choice((1, 3))):
                data[random.randrange(len(data))] ^= 1 << random.randrange(8)
            del data[random.choice((len(data), len(data), random.randrange(len(data)))) :]
        return [(delay, datagram._replace(data=bytes(data)))]

    return spoil


@network_fault
def corruption_that_checksums_miss(rig, random):
    """The data changes, and the CRC-16 and one of the two lanes happen to fit it."""
    lane = random.randrange(2)

    def spoil(delay, datagram):
        if not _is_rsd(datagram.data) or random.random() < 0.5:
            return [(delay, datagram)]
        frame = bytearray(datagram.data[:-2])
        before = reference.crc32(frame[20:], lane)
        frame[-1 - random.randrange(4)] ^= random.randrange(1, 256)
        code = struct.unpack_from("<I", frame, 12 + 4 * lane)[0] ^ before ^ reference.crc32(frame[20:], lane)
        struct.pack_into("<I", frame, 12 + 4 * lane, code)
        return [(delay, datagram._replace(data=reference.sealed(bytes(frame))))]

    return spoil


@network_fault
def insertion(rig, random):
    """Noise, and well-formed frames with a near counter and made-up codes."""

    def spoil(delay, datagram):
        data = datagram.data
        if len(data) < 20 or random.random() < 0.3:
            made_up = random.randbytes(random.randrange(120))
        else:
            counter = struct.pack("<I", (reference.counter_of(data) + random.randrange(-3, 12)) % 2**32)
            made_up = reference.sealed(data[:6] + counter + data[10:12] + random.randbytes(6) + data[18:-2])
        return [(delay, datagram), (random.uniform(0, 0.1), datagram._replace(data=made_up))]

    return spoil


@network_fault
def replay(rig, random):
    """Old traffic comes again: beside the live traffic or in its place, at random or as it once ran."""
    old = list(rig.history)
    replaces, in_order = random.random() < 0.5, random.random() < 0.5
    place = random.randrange(len(old) + 1)

    def spoil(delay, datagram):
        nonlocal place
        place = place + 1 if in_order else random.randrange(len(old) + 1)
        return [(delay, again) for again in old[place : place + 1]] + ([] if replaces else [(delay, datagram)])

    return spoil


@network_fault
def crossed_networks(rig, random):
    routes = [route for node in rig.nodes for route in (*node.far_of, *node.settings.twin)]
    other = {
        one.remote: two.remote for a, b in zip(routes[::2], routes[1::2], strict=True) for one, two in ((a, b), (b, a))
    }

    def spoil(delay, datagram):
        return [(delay, datagram._replace(channel=datagram.channel._replace(remote=other[datagram.channel.remote])))]

    return spoil


@network_fault
def frame_of_another_link(rig, random):
    """What the same sender, with the same SID and a counter that may be ahead, tells a third station."""

    def spoil(delay, datagram):
        data = datagram.data
        if not _is_rsd(data):
            return [(delay, datagram)]
        sender = rig.site.constants[datagram.sender.name[0]]
        codes = struct.unpack_from("<II", data, 12)
        times = [codes[i] ^ reference.crc32(data[20:-2], i) ^ sender.sid[i] ^ reference.CHECK_WORDS[i] for i in (0, 1)]
        ahead = random.choice((0, 0, 1, 3))
        times, counter = reference.step(tuple(times), ahead), reference.counter_of(data) + ahead
        packet = data[20:26] + b"\0\3\0\1" + data[30:-6] + b"else"
        target = random.choice((0x0303, struct.unpack_from("<H", data, 4)[0]))
        foreign = reference.rsd(sender, target, counter, times, packet, data[0], data[1])
        return [(delay, datagram), (random.uniform(0, 2 * delay), datagram._replace(data=foreign))]

    return spoil


@network_fault
def reflection(rig, random):
    """A datagram comes back to its sender, as if from where it was going."""

    def spoil(delay, datagram):
        back = datagram.channel._replace(local=datagram.channel.remote, remote=datagram.channel.local)
        return [(delay, datagram._replace(channel=back)), *[(delay, datagram)] * random.randrange(2)]

    return spoil


@network_fault
def wrong_period(rig, random):
    """The sender's header claims a longer period than it has, under a right safety code, while its packets are slow."""
    period, extra = random.choice((1001, 5000, 65535)), random.choice((0, random.uniform(0, 8)))

    def spoil(delay, datagram):
        if not _is_rsd(datagram.data):
            return [(delay + extra, datagram)]
        frame = bytearray(datagram.data[:-2])
        before = [reference.crc32(frame[20:], lane) for lane in (0, 1)]
        struct.pack_into(">H", frame, 38, period)
        for lane, code in enumerate(struct.unpack_from("<II", frame, 12)):
            struct.pack_into("<I", frame, 12 + 4 * lane, code ^ before[lane] ^ reference.crc32(frame[20:], lane))
        return [(delay + extra, datagram._replace(data=reference.sealed(bytes(frame))))]

    return spoil


@fault
def twins_apart(rig):
    node = rig.random.choice(rig.nodes)
    return spoiling(rig, cut, {*node.settings.twin, *node.twin.settings.twin} if node.twin else ())


@fault
def restart(rig):
    rig.random.choice(rig.nodes).boot()
    yield


@fault
def crash(rig):
    node = rig.random.choice(rig.nodes)
    node.kill()
    if node.twin and node.role == "main" and rig.random.random() < 0.7:
        set_roles(rig, node.twin, "main", "standby")
    yield
    node.boot()


@fault
def twin_files_differ(rig):
    """One system is restarted with devices in another order, and may be made main. A restart or a reload mends it."""
    node, editions = rig.random.choice(rig.nodes), rig.site.editions
    right, wrong = editions[node.name[0]], None
    if node.twin and node.twin.name not in rig.oracle.wrong_files:
        wrong = rig.site.in_wrong_order(right, every_link=True)
        node.boot(wrong)
        if rig.random.random() < 0.7:
            rig.at(rig.time + rig.random.choice((0, 0.1)), set_roles, rig, node, "main", "standby", 0)
    yield
    if node.name in rig.oracle.wrong_files:
        nothing_else_changed = node.edition is wrong and editions[node.name[0]] is right
        if nothing_else_changed and not node.daemon.holds and rig.random.random() < 0.5:
            node.daemon.run(node.reload, right, None, True)
            rig.oracle.wrong_files.remove(node.name)
        else:
            node.boot()


def holding(processes, in_suspend=False):
    began = processes[0].world.time
    for process in processes:
        process.holds += 1
    yield
    for process in processes:
        process.lag += (process.world.time - began) * process.rate * in_suspend
    for process in processes:
        process.thaw()


def _holding_daemon(rig, node, processes, in_suspend):
    """A plug-in that is held with its daemon cannot tell of a change, so a long hold must end its snapshot."""
    interlocking, began = node.interlocking, rig.time
    steps = holding(rig.random.sample(processes, len(processes)), in_suspend)
    yield next(steps)
    if node.kind is PlugIn and rig.time - began > _STALL_PERIODS * node.settings.period_ms / 1000:
        rig.oracle.withdrawn(interlocking.record)
    next(steps, None)


@fault
def freeze(rig):
    """The interlocking runs on, unless it is a plug-in."""
    node = rig.random.choice(rig.nodes)
    yield from _holding_daemon(rig, node, node.daemon_threads, in_suspend=False)


@fault
def frozen_interlocking(rig):
    yield from holding([rig.random.choice(rig.nodes).interlocking.process])


@fault
def suspend(rig):
    node = rig.random.choice(rig.nodes)
    processes = dict.fromkeys((*node.daemon_threads, *node.processes))
    yield from _holding_daemon(rig, node, list(processes), in_suspend=True)


def set_roles(rig, node, its, twins, within=0.2):
    node.role = its
    node.publish()
    if twin := node.twin:
        twin.role = twins
        rig.at(rig.time + rig.random.uniform(0, within), twin.publish)


@fault
def switch_over(rig):
    if (node := rig.random.choice(rig.nodes)).twin:
        set_roles(rig, node, *(("standby", "main") if node.role == "main" else ("main", "standby")))
    yield


@fault
def two_mains(rig):
    node = rig.random.choice(rig.nodes)
    set_roles(rig, node, "main", "main")
    yield
    set_roles(rig, node, "main", "standby")


@fault
def two_mains_and_one_unheard(rig):
    """The neighbours echo the other's packets, whose counter is the same. Often the twins cannot tell each other."""
    node = rig.random.choice(rig.nodes)
    paths = set(node.far_of)
    if node.twin:
        paths |= set(node.twin.settings.twin) if rig.random.random() < 0.6 else set()
        paths |= set(node.settings.twin) if rig.random.random() < 0.5 else set()
    spoilt = spoiling(rig, rig.random.choice((cut, cut, loss)), paths)
    next(spoilt)
    set_roles(rig, node, "main", "main")
    yield
    next(spoilt, None)
    set_roles(rig, node, "main", "standby")


@fault
def no_main(rig):
    node = rig.random.choice(rig.nodes)
    set_roles(rig, node, "standby", "standby")
    yield
    set_roles(rig, node, "main", "standby")


@fault
def provider_fault(rig):
    """It falls silent, and may first write nonsense or hang up. A plug-in hangs up by raising or returning."""
    provider = rig.random.choice(rig.nodes).interlocking
    provider.silences += 1
    provider.process.run(rig.random.choice((provider.look, provider.say_nonsense, provider.hang_up)))
    yield
    provider.silences -= 1
