"""Named sets of values, each a snapshot file in one folder. The provider `file` can send them too."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from cbtc_ci_link.kernel.link.settings import LinkSettings
from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.kernel.rssp.frames import SystemId
from cbtc_ci_link.service.config.user_file import MAX_BYTES, FileError, read_bytes
from cbtc_ci_link.service.host.saving import replace_file
from cbtc_ci_link.service.interlocking.snapshot_file import parse_snapshot_file
from cbtc_ci_link.text.formats import os_reason, quoted
from cbtc_ci_link.text.language import cause_of, labelled, tr
from cbtc_ci_link.text.phrases import some
from cbtc_ci_link.text.terms import field_term, kind_term, term
from cbtc_ci_link.tools.bench import NotNow, Refused
from cbtc_ci_link.tools.bench.values import NewValues, ValueEncoder

_SUFFIX = ".yaml"
_MAX_NAME = 60
_NOT_IN_A_NAME = re.compile(r'[\\/:*?"<>|]|^[. ]|[. ]$|^(con|prn|aux|nul|com[0-9]|lpt[0-9])(\.|$)', re.IGNORECASE)
"""What Windows refuses or reads as something else. The folder may be copied there."""


class NameTaken(NotNow):
    """A set has this name already."""


def file_name(name: object) -> str:
    """A name that someone has typed, if it can be that of a file in our folder on any system. Raises `Refused`."""
    if not isinstance(name, str) or not 0 < len(name) <= _MAX_NAME:
        raise Refused(tr("give a name of 1 to {most} characters", most=_MAX_NAME))
    if not name.isprintable() or _NOT_IN_A_NAME.search(name):
        raise Refused(tr("{name} cannot be a file's name: use letters, digits and hyphens", name=quoted(name)))
    return name


class SavedSets:
    """The sets of one link. Each method touches the disk, so call it on a thread."""

    def __init__(self, folder: Path, link: LinkSettings, encoder: ValueEncoder) -> None:
        self.folder = folder
        self._link = link
        self._encoder = encoder

    def names(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob(f"*{_SUFFIX}") if not path.name.startswith("."))

    def save(self, name: object, state: State, main: SystemId, may_replace: bool) -> Path:
        """Write every value, by its name in the current language. Raises `Refused`."""
        path = self.folder / f"{file_name(name)}{_SUFFIX}"
        if path.exists() and not may_replace:
            raise NameTaken(tr("There is a set named {name} already. Replace it?", name=quoted(name)))
        lines = [f"main: {main}", "send:", *self._yaml_lines(state), ""]
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            replace_file(path, "\n".join(lines).encode())
        except OSError as error:
            raise NotNow(tr("{file} cannot be written: {reason}", file=path, reason=os_reason(error))) from None
        return path

    def load(self, name: object) -> NewValues:
        """Read one of `names`. Raises `Refused`."""
        if name not in self.names():
            raise Refused(tr("there is no set named {name}", name=quoted(name)))
        path = self.folder / f"{name}{_SUFFIX}"
        try:
            return self.parse(path, read_bytes(path, MAX_BYTES))
        except FileError as error:
            raise Refused(str(error)) from None

    def parse(self, path: Path, data: bytes) -> NewValues:
        """The values that a snapshot file has for our link. Raises `Refused`.

        What it leaves out is the safe side, as it is to the daemon, and never what was set before.
        """
        try:
            send = parse_snapshot_file(path, data).send
        except FileError as error:
            raise Refused(str(error)) from None
        name = self._link.name
        if name not in send:
            text = tr("send has nothing for {name}", name=quoted(name))
            if send:
                text = tr(
                    "send has nothing for {name}, only for {others}", name=quoted(name), others=some(map(quoted, send))
                )
            raise Refused(labelled(path, text))
        try:
            return self._encoder.change(self._encoder.safe.state, send[name], key=f"send.{name}", ignores_unused=True)
        except Refused as error:
            raise Refused(labelled(path, cause_of(error))) from None

    def _yaml_lines(self, state: State) -> Iterator[str]:
        """A line for each device. Users' names are in quotes, so that YAML reads none as anything else."""
        messages = self._link.send.messages
        yield f"  {_in_quotes(self._link.name)}:{'' if messages else ' {}'}"
        for message in messages:
            kind = kind_term(message.type)
            devices = state[message.type.kind]
            if isinstance(devices, str) or not devices:
                yield f"    {kind}: {_in_quotes(devices)}"
                continue
            yield f"    {kind}:"
            for name, values in devices.items():
                used = [field for field in message.type.fields if field.name in values]
                pairs = [f"{field_term(field)}: {term('value', values[field.name])}" for field in used]
                yield f"      {_in_quotes(name)}: {{{', '.join(pairs)}}}"


def _in_quotes(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
