"""Reads the station file again, while the cycle runs on.

On a thread the parser would hold the interpreter for long enough to miss cycles. So a thread only reads the bytes, and
a subprocess parses them: this module, run as a program. It takes the bytes on its input and writes a pickled answer.
"""

import contextlib
import hashlib
import io
import os
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from cbtc_ci_link.kernel.messages.profiles import PROFILES, MessageType, Profile
from cbtc_ci_link.service.config.user_file import FileError
from cbtc_ci_link.service.daemon.daemon_config import DaemonConfig, parse_config, read_finished
from cbtc_ci_link.service.daemon.reloads import ReloadRefused
from cbtc_ci_link.service.host import StartError
from cbtc_ci_link.service.host.finished_file import FinishedFile
from cbtc_ci_link.text.catalogues import LANGUAGES, load_language
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import cause_of, in_each_language, labelled, speaking, tr

TIMEOUT_S = 60
_NICER_BY = 10

_TABLES: dict[str, Profile | MessageType] = {
    **PROFILES,
    **{f"{name} {message.kind}": message for name, profile in PROFILES.items() for message in profile.types},
}
"""Each process has its own copy of the profiles, and compares them by identity. So they are pickled by name."""
_NAMES = {table: name for name, table in _TABLES.items()}


class Rereader:
    """Reads the station file for each reload. Make it at the start: it notes which program is on disk then."""

    def __init__(self, file: FinishedFile, system: str) -> None:
        self._file = file
        self._system = system
        self._program = _program_digest()

    def read(self) -> DaemonConfig:
        """Read and parse the file. It blocks, so call it on a thread. Raises `ReloadRefused`."""
        if _program_digest() != self._program:  # Another release's parser would be run for this one's kernel.
            raise ReloadRefused([tr("the program has been changed since this daemon started: restart it")])
        data = self._bytes()
        config, complaints = self._parse(data)
        lines = [in_each_language(dict(zip(LANGUAGES, each, strict=True))) for each in zip(*complaints, strict=False)]
        if self._bytes() != data:  # Some programs write a file in parts, and close it in between.
            raise ReloadRefused([tr("{path} was changed while it was being read: reload again", path=self._file.path)])
        if config is None:
            raise ReloadRefused(lines)
        return replace(config, warnings=lines)

    def _bytes(self) -> bytes:
        try:
            return read_finished(self._file)
        except FileError as error:
            raise ReloadRefused([labelled(error.path, problem.message) for problem in error.problems]) from None
        except StartError as error:
            raise ReloadRefused([cause_of(error)]) from None

    def _parse(self, data: bytes) -> tuple[DaemonConfig | None, list[list[str]]]:
        path = self._file.path.absolute()
        command = [sys.executable, "-P", "-m", __name__, os.fspath(path), self._system]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        try:
            done = subprocess.run(command, input=data, capture_output=True, env=environment, timeout=TIMEOUT_S)
            answer: tuple[DaemonConfig | None, list[list[str]]] = _Unpickler(io.BytesIO(done.stdout)).load()
        except OSError as error:
            reason = tr("{path}: cannot start a process to read it: {reason}", path=path, reason=os_reason(error))
            raise ReloadRefused([reason]) from None
        except (subprocess.TimeoutExpired, EOFError, pickle.UnpicklingError):
            raise reading_failed(path) from None
        return answer


def reading_failed(path: Path) -> ReloadRefused:
    return ReloadRefused([tr("{path}: reading it failed, or took over {limit} s", path=path, limit=TIMEOUT_S)])


def _program_digest() -> bytes:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        try:
            digest.update(path.read_bytes())
        except OSError:  # An upgrade is replacing it this very moment.
            return b""
    return digest.digest()


class _Pickler(pickle.Pickler):
    def persistent_id(self, value: object) -> str | None:
        return _NAMES[value] if isinstance(value, Profile | MessageType) else None


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, name: str) -> Profile | MessageType:
        return _TABLES[name]


def _config_and_complaints(path: Path, data: bytes, system: str) -> tuple[DaemonConfig | None, list[str]]:
    """The complaints are the file's errors, or else its warnings."""
    try:
        config = parse_config(path, data, system)
    except FileError as error:
        return None, str(error).split("\n")
    return config, list(config.warnings)


def _main() -> None:
    with contextlib.suppress(OSError):
        os.nice(_NICER_BY)
    path, system, data = Path(sys.argv[1]), sys.argv[2], sys.stdin.buffer.read()
    config, complaints = _config_and_complaints(path, data, system)
    in_languages = []
    for code in LANGUAGES if complaints else ():  # Whoever asked may not read the daemon's language.
        with speaking(load_language(code)):
            in_languages.append(_config_and_complaints(path, data, system)[1])
    _Pickler(sys.stdout.buffer).dump((config, in_languages))


if __name__ == "__main__":
    _main()
