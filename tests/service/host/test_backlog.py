"""What the UDP sockets do with datagrams that come faster than they are read. The time is given, not waited for."""

import select
import socket

import pytest

from cbtc_ci_link.kernel.link.settings import Address, ChannelAddress, Network
from cbtc_ci_link.kernel.rssp.frames import SystemId
from cbtc_ci_link.service.host.udp import Udp
from tests.support.processes import free_ports


@pytest.fixture
def udp():
    remote, *ours = (Address("127.0.0.1", port) for port in free_ports(3))
    udp = Udp()
    udp.configure(
        [
            ChannelAddress(SystemId.I, network, local, remote, remote)
            for network, local in zip(Network, ours, strict=True)
        ],
        0,
    )
    yield udp
    udp.configure([], 0)


def arrive(udp, network, *datagrams):
    port = list(udp.sockets.values())["AB".index(network)]
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        for datagram in datagrams:
            sock.sendto(datagram, port.address)
    assert select.select([port.socket], [], [], 10)[0]


def turn(udp, now):
    return [datagram for _, _, datagram, _ in udp.read()], udp.shed_backlog(now)


def test_a_queue_that_has_stood_for_a_second_gives_way_to_new_datagrams(udp):
    arrive(udp, "A", *[b"old"] * 10)
    assert [turn(udp, now) for now in (5, 5.9, 6)] == [([b"old"], 0), ([b"old"], 0), ([b"old"], 7)]
    arrive(udp, "A", b"new", b"newer")
    assert [turn(udp, now) for now in (6.1, 6.2)] == [([b"new"], 0), ([b"newer"], 0)]


def test_bursts_that_are_each_read_to_the_end_lose_nothing(udp):
    for now in range(0, 10, 2):
        arrive(udp, "A", b"1", b"2", b"3")
        assert [turn(udp, now + later) for later in (0, 0.9, 1.8)] == [([b"1"], 0), ([b"2"], 0), ([b"3"], 0)]


def test_the_other_network_is_read_before_a_flood_is_discarded(udp):
    arrive(udp, "A", *[b"junk"] * 10)
    turn(udp, 0)
    arrive(udp, "B", b"frame")
    read, discarded = turn(udp, 1)
    assert sorted(read) == [b"frame", b"junk"]
    assert discarded == 8


def test_the_time_of_a_stall_does_not_count_against_what_comes_after_it(udp):
    arrive(udp, "A", b"1", b"2")
    turn(udp, 0)
    assert udp.discard_waiting() == 1
    arrive(udp, "A", b"3", b"4")
    assert turn(udp, 60) == ([b"3"], 0)
