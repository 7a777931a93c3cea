"""`check`: validate one station file, or two as neighbours."""

import json
import sys
from argparse import Namespace
from pathlib import Path

from cbtc_ci_link.cli.stations import open_station
from cbtc_ci_link.config.compare import End, disagreements
from cbtc_ci_link.config.problems import FileError
from cbtc_ci_link.config.resolve import system_settings
from cbtc_ci_link.providers.loading import HOSTED, locate
from cbtc_ci_link.text import printable


def main(arguments: Namespace) -> int:
    ends, errors = [], []
    for path in filter(None, (arguments.file, arguments.other)):
        try:
            ends.append(_read(path))
        except FileError as error:
            errors.append(str(error))
    if len(ends) == 2:
        errors += disagreements(*ends)
    if errors:
        print(*errors, sep="\n", file=sys.stderr)
        return 2
    for end in ends:
        if arguments.json:
            print(json.dumps(end.file.model_dump(mode="json", exclude_none=True), ensure_ascii=False))
        else:
            _describe(end)
    if len(ends) == 2 and not arguments.json:
        print("The two files agree as neighbours.")
    return 0


def _read(path: Path) -> End:
    document, file = open_station(path)
    try:
        if file.provider.kind not in HOSTED:
            locate(file.provider.kind)
    except ValueError as error:
        raise FileError(path, [document.problem(("provider", "kind"), str(error))]) from None
    return End(document, file)


def _describe(end: End) -> None:
    file = end.file
    systems = " and ".join(file.systems)
    print(
        printable(f"{end.document.path}: ok. {file.station.name}, system {systems}, every {file.station.period_ms} ms")
    )
    for link in system_settings(file, file.systems[0]).links:
        sizes = [
            f"{sum(len(b.devices) for b in d.blocks)} devices in {d.max_packet_size} bytes"
            for d in (link.send, link.receive)
        ]
        print(
            f"  {link.name}: {link.send.profile.name}, {len(link.routes)} channels, TTimeOut {link.timeout_ms} ms; "
            f"sends {sizes[0]}, receives {sizes[1]}"
        )
        for direction, layout in (("send", link.send), ("receive", link.receive)):
            for block in layout.blocks:
                for device in (device for device in block.devices if device.safe and device.reason):
                    safe = ", ".join(f"{field} {value}" for field, value in device.safe.items())
                    where = f"{direction}.{block.type.kind}.{device.name}"
                    print(printable(f"    {where} has the safe side {safe}: {device.reason}"))
