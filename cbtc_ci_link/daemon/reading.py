"""Reads the station file in a child process.

So the daemon never holds the parser, its schemas and their garbage, which would be a quarter of its memory. It loads
its own modules meanwhile, and at a reload a large file does not hold up the cycle, as it would on a thread.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from cbtc_ci_link.catalogues import load_language
from cbtc_ci_link.config.problems import FileError
from cbtc_ci_link.daemon import StartError
from cbtc_ci_link.daemon.child import Child, ChildFailed
from cbtc_ci_link.daemon.job import Job
from cbtc_ci_link.language import current_language, speaking, tr
from cbtc_ci_link.link.settings import LinkSettings
from cbtc_ci_link.text import os_reason


class Refused(Exception):
    """Its argument is the wording of the reasons, a line each."""


class Outcome(NamedTuple):
    """The first part of a child's answer. Each of the job's links follows as a part of its own."""

    job: Job | None
    links: int
    complaints: object
    """The wording of the file's errors, or else of its warnings."""


class FirstReading:
    """Begins at once. Raises `StartError`."""

    def __init__(self, path: Path, system: str | None) -> None:
        self._path = path
        try:
            self._child = Child(lambda _: answer(path, system, program_digest(), ()))
        except OSError as error:
            raise StartError(no_child(path, error)) from None

    def wait(self) -> Job:
        """Raises `Refused` and `StartError`."""
        parts = self._child.wait()
        try:
            job, count, complaints = next(parts)
            if job is None:
                raise Refused(complaints)
            return with_links(job, list(islice(parts, count)))
        except ChildFailed:
            raise StartError(tr("{path}: the process that read it has failed", path=self._path)) from None


def no_child(path: Path, error: OSError) -> str:
    return tr("{path}: cannot start a process to read it: {reason}", path=path, reason=os_reason(error))


def with_links(job: Job, links: Sequence[LinkSettings]) -> Job:
    return replace(job, settings=replace(job.settings, links=tuple(links)))


def program_digest() -> int:
    """Of the program as it is on disk now. It means the same only within one process and its children."""
    return hash(tuple(path.read_bytes() for path in sorted(Path(__file__).parent.parent.rglob("*.py"))))


def answer(path: Path, system: str | None, digest: int, more_languages: Sequence[str]) -> Iterator[object]:
    """Runs in the child."""
    job, complaint = _read(path, system, digest)
    complaints = dict.fromkeys((current_language().code, *more_languages), complaint)
    for code in more_languages:
        if complaint and code != current_language().code:
            with speaking(load_language(code)):
                complaints[code] = _read(path, system, digest)[1]
    links = job.settings.links if job else ()
    yield Outcome(job and with_links(job, ()), len(links), complaints)
    yield from links


def _read(path: Path, system: str | None, digest: int) -> tuple[Job | None, str]:
    from cbtc_ci_link.daemon.job_file import read_job

    try:
        job = read_job(path, system, digest)
    except FileError as error:
        return None, str(error)
    return job, "\n".join(job.warnings)
