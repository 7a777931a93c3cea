"""Reads the station file again, while the cycle runs on."""

import asyncio
import os
import signal
from collections.abc import Iterator
from functools import partial
from itertools import islice

from cbtc_ci_link.catalogues import LANGUAGES
from cbtc_ci_link.daemon.child import Child, ChildFailed
from cbtc_ci_link.daemon.job import Job
from cbtc_ci_link.daemon.reading import Outcome, Refused, answer, no_child, program_digest, with_links
from cbtc_ci_link.language import listed, tr, wording

_PATIENCE_S = 60
_NICER_BY = 10


async def reread(job: Job) -> tuple[Job, object]:
    """The file's job, in which each unchanged link is the same object, and its warnings' wording. Raises `Refused`."""
    try:
        child = Child(partial(_answer, job))
    except OSError as error:
        raise Refused(wording(no_child(job.file, error))) from None
    parts = await asyncio.to_thread(child.wait)
    old, links = {link.name: link for link in job.settings.links}, []
    try:
        new, count, complaints = next(parts)
        if new is None:
            raise Refused(complaints)
        for link in islice(parts, count):
            links.append(old[link.name] if old.get(link.name) == link else link)
            await asyncio.sleep(0)
    except ChildFailed:
        failed = tr("{path}: reading it failed, or took over {limit} s", path=job.file, limit=_PATIENCE_S)
        raise Refused(wording(failed)) from None
    if keys := [key for key, value in new.fixed().items() if value != job.fixed()[key]]:
        fixed = tr("{path}: {keys}: this takes a restart to change; a reload cannot", path=job.file, keys=listed(keys))
        raise Refused(wording(fixed))
    return with_links(new, links), complaints


def _answer(job: Job, descriptor: int) -> Iterator[object]:
    signal.alarm(_PATIENCE_S)
    os.nice(_NICER_BY)
    os.closerange(3, descriptor)  # A socket that the daemon closes must not stay open here.
    os.closerange(descriptor + 1, os.sysconf("SC_OPEN_MAX"))
    if program_digest() == job.program_digest:  # Whoever asked may not read the daemon's language, so give all.
        yield from answer(job.file, job.settings.system, job.program_digest, LANGUAGES)
    else:  # Another release's reader would be loaded beside this one's kernel.
        yield Outcome(None, 0, wording(tr("the program has been changed since this daemon started: restart it")))
