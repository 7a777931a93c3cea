"""The files that commands write: checks before the work begins, and writing that loses no file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cbtc_ci_link.cli.common import WrongCall
from cbtc_ci_link.service.host.saving import check_replaceable, replace_file
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import tr


def refuse_to_overwrite(source: Path, output: Path | None, message: str | None = None) -> None:
    """Raise `WrongCall` if `output` is the file that is being read, under any name.

    The default message speaks of `--output`.
    """
    if output is None or not output.exists() or not source.exists():
        return
    if output.samefile(source):
        default = tr("--output would overwrite {file}, which is being read: name another file", file=source)
        raise WrongCall(message or default)


def prepare_to_write(path: Path) -> None:
    """Make the folder of `path`, and raise `WrongCall` unless `replace_file` will be able to write there."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        check_replaceable(path)
    except OSError as error:
        raise WrongCall(tr("cannot write the results to {path}: {why}", path=path, why=os_reason(error))) from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into a `WrongCall`."""
    try:
        yield
    except OSError as error:
        raise WrongCall(tr("{file} cannot be written: {reason}", file=path, reason=os_reason(error))) from None


def deliver(text: str, output: Path | None) -> None:
    """Write a result to `output`, whole or not at all, or else to standard output."""
    if output:
        with writing(output):
            replace_file(output, text.encode())
    else:
        print(text, end="")
