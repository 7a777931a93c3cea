"""The least that a Python process on uvloop can do of each job: `python -m benchmarks.floors NAME ARGUMENT...`."""

import asyncio
import json
import socket
import sys
from collections.abc import Callable
from pathlib import Path
from time import monotonic

import uvloop

PERIOD = 0.25
FRAME = bytes(1022)


def _at(deadline: float, action: Callable[[], object]) -> None:
    """Timers fire early, so look at the clock."""
    if (left := deadline - monotonic()) > 0:
        asyncio.get_running_loop().call_later(left, _at, deadline, action)
    else:
        action()


def timer(first_cycle: str, *ports: str) -> None:
    """Sends a full frame to each port, every period."""
    sock = socket.socket(type=socket.SOCK_DGRAM)
    targets = [("127.0.0.1", int(port)) for port in ports]

    def cycle(began: float) -> None:
        for target in targets:
            sock.sendto(FRAME, target)
        _at(began + PERIOD, lambda: cycle(began + PERIOD))

    _at(float(first_cycle), lambda: cycle(float(first_cycle)))


def relay(udp: str, stream: str) -> None:
    """Passes each datagram on to a Unix stream; one that starts with @ is held until the time that it names."""
    source, target = socket.socket(fileno=int(udp)), socket.socket(fileno=int(stream))

    def on_readable() -> None:
        data = source.recv(4096)
        _at(float(data[1:]) if data.startswith(b"@") else 0, lambda: target.send(data))

    asyncio.get_running_loop().add_reader(source, on_readable)


def _address(text: str) -> tuple[str, int]:
    host, port = text.split(":")
    return host, int(port)


def station(file: str, run_dir: str) -> None:
    """Takes a daemon's place. Reads and drops all that comes, and sends a full frame on each channel every period."""
    loop = asyncio.get_running_loop()
    channels = []
    for link in json.loads(Path(file).read_bytes())["neighbours"].values():
        for network, local in link["local"]["I"].items():
            sock = socket.socket(type=socket.SOCK_DGRAM)
            sock.bind(_address(local))
            loop.add_reader(sock, sock.recv, 4096)
            channels += [(sock, _address(remote[network])) for remote in link["remote"].values()]
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"{run_dir}/I.provider.sock")
        listener.listen()
        provider = listener.accept()[0]
    loop.add_reader(provider, provider.recv, 2**16)

    def cycle(began: float) -> None:
        for sock, remote in channels:
            sock.sendto(FRAME, remote)
        _at(began + PERIOD, lambda: cycle(began + PERIOD))

    cycle(monotonic())


async def _main(name: str, *arguments: str) -> None:
    floors: dict[str, Callable[..., None]] = {"timer": timer, "relay": relay, "station": station}
    floors[name](*arguments)
    await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(_main(*sys.argv[1:]))
