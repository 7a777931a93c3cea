"""From the station file to a job. Only a child process imports this: see `reading`."""

import os
from pathlib import Path

from cbtc_ci_link.config.document import read_document
from cbtc_ci_link.config.problems import FileError
from cbtc_ci_link.config.resolve import system_settings
from cbtc_ci_link.config.station import beside, station_from
from cbtc_ci_link.daemon.job import Job
from cbtc_ci_link.language import tr


def read_job(path: Path, system: str | None, program_digest: int) -> Job:
    """Raises `FileError`."""
    document = read_document(path)
    file = station_from(document)
    if system is None and len(file.systems) > 1:
        raise FileError.single(path, tr("it has two systems: say which this is, with --system I or --system II"))
    chosen = next((known for known in file.systems if system in (None, known)), None)
    if chosen is None:
        raise FileError.single(path, tr("it has no system {system}, only {only}", system=system, only=file.systems[0]))
    recorder = None
    if file.recorder:
        directory = beside(document, file.recorder.directory)
        # Under systemd the station file's folder is read-only, and the unit names one that is not.
        if (state := os.environ.get("STATE_DIRECTORY")) and not os.access(directory, os.W_OK):
            directory = Path(state.split(":")[0], file.recorder.directory)
        recorder = directory, file.recorder.max_mb * 2**20
    return Job(
        file=path.absolute(),
        settings=system_settings(file, chosen),
        interfaces=file.station.cards_of(chosen),
        dscp=file.station.dscp,
        provider_kind=file.provider.kind,
        provider_kind_line=document.at(("provider", "kind"))[1],
        provider_path=beside(document, file.provider.path) if file.provider.path else None,
        provider_options=file.provider.options,
        recorder=recorder,
        warnings=[warning.text(path) for warning in document.warnings],
        program_digest=program_digest,
    )
