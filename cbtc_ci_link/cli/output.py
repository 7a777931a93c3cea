"""`--output`: writes a command's result without losing a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cbtc_ci_link.cli.common import WrongCall
from cbtc_ci_link.service.host.saving import replace_file
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import tr


def spare(source: Path, output: Path | None) -> None:
    """Refuse to write over the file that is being read."""
    if output and output.exists() and source.exists() and output.samefile(source):
        raise WrongCall(tr("--output would overwrite {file}, which is being read: name another file", file=source))


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WrongCall(tr("{file} cannot be written: {reason}", file=path, reason=os_reason(error))) from None


def deliver(text: str, output: Path | None) -> None:
    """To that file, whole or not at all, or else to standard output."""
    if output:
        with writing(output):
            replace_file(output, text.encode())
    else:
        print(text, end="")
