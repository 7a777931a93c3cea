"""What several commands ask of a station file."""

from cbtc_ci_link.cli.errors import WrongCall
from cbtc_ci_link.config.station import StationFile
from cbtc_ci_link.text import choices, quoted


def named_neighbours(file: StationFile, name: str | None) -> list[str]:
    """The one that `--neighbour` names, or all."""
    if name is not None and name not in file.neighbours:
        raise WrongCall(f"--neighbour: the file has no neighbour {quoted(name)}: {choices(name, file.neighbours)}")
    return list(file.neighbours) if name is None else [name]
