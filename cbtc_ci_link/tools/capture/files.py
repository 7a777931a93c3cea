"""Opens the files that a user names as one capture. Only those that overlap are open at the same time."""

import shutil
import stat
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from io import BufferedReader, FileIO
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

from cbtc_ci_link.service.config.user_file import FileError
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.phrases import seconds_text
from cbtc_ci_link.tools.capture.order import chains, clocks_apart, runs_of, span_of
from cbtc_ci_link.tools.capture.reader import CaptureReader
from cbtc_ci_link.tools.capture.records import NotACapture, Records
from cbtc_ci_link.tools.capture.series import Series

Progress = Callable[[int], object]
"""Is told of each so many bytes that were read."""

_BUFFER = 2**16


class _Watched(FileIO):
    progress: Progress | None = None

    def readinto(self, buffer: Any, /) -> int:
        size = super().readinto(buffer) or 0
        if self.progress:
            self.progress(size)
        return size


@contextmanager
def _opened(path: Path, progress: Progress | None = None, copy: Path | None = None) -> Iterator[BufferedReader]:
    try:
        raw = _Watched(copy or path)
    except OSError as error:
        raise FileError.single(path, tr("cannot be read: {why}", why=os_reason(error))) from None
    raw.progress = progress
    file: BufferedReader = BufferedReader(raw, _BUFFER)
    with file:
        try:
            yield file
        except NotACapture as error:
            raise FileError.single(path, str(error)) from None


@contextmanager
def open_series(paths: Sequence[Path], progress: Progress) -> Iterator[Series]:
    """Raises `FileError` before any packet is given."""
    paths = list(dict.fromkeys(paths))
    if len(paths) == 1:
        with _opened(paths[0], progress) as file:
            yield Series([[CaptureReader(file)]])
        return
    with ExitStack() as stack:
        warnings: list[str] = []
        spans, copies = [], dict[Path, Path]()
        for path in paths:
            if path.exists() and stat.S_ISFIFO(path.stat().st_mode):  # A pipe cannot be read twice.
                with _opened(path) as file:
                    shutil.copyfileobj(file, copy := stack.enter_context(NamedTemporaryFile()))
                copy.flush()
                copies[path] = Path(copy.name)
            with _opened(path, copy=copies.get(path)) as file:
                if file.peek(1):
                    spans.append(span_of(path, Records(file)))
                else:  # A power cut can leave the newest recording so.
                    warnings.append(tr("{file}: the file is empty", file=path))
        if not spans:
            raise FileError.single(paths[0], tr("is empty, and so are the other files"))
        if apart := clocks_apart(spans):
            text = tr(
                "{one} and {other} show the same counters {length} apart. Either their clocks differ, and they must be "
                "decoded one by one or shifted with editcap -t, or the sender started again from the same counter",
                one=apart[0],
                other=apart[1],
                length=seconds_text(abs(apart[2])),
            )
            warnings.append(text)

        def readers(chain: Sequence[Path]) -> Iterator[CaptureReader]:
            for path in chain:
                try:
                    with _opened(path, progress, copies.get(path)) as file:
                        yield CaptureReader(file, str(path))
                except FileError as error:  # The recorder deletes its oldest file.
                    series.warnings.append(str(error))

        runs, covered = runs_of(spans), [(span.first, span.last) for span in spans]
        by_time = len(runs) > 1
        series = Series([readers([span.path for span in chain]) for chain in chains(runs)], covered, by_time)
        series.warnings += warnings
        yield series
