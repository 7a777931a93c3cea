"""A snapshot file: a snapshot as YAML, which the provider `file` sends and the bench loads and saves.

Its kinds, fields and values may have their Chinese names. They are the names that the Chinese pages show. Each is
looked up within its own kind or field, so 无 can only become a value that the field has. A device's name is never
translated.
"""

from collections.abc import Callable, Collection, Mapping
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Annotated, Any

import pydantic

from cbtc_ci_link.kernel.messages.errors import EncodeError, EncodeErrorKind
from cbtc_ci_link.kernel.messages.profiles import PROFILES, Field, MessageType, Profile
from cbtc_ci_link.kernel.rssp.frames import Role, SystemId
from cbtc_ci_link.service.config.document import parse_document
from cbtc_ci_link.service.config.user_file import decode_text
from cbtc_ci_link.service.config.validation import Model, OrEmpty, validate
from cbtc_ci_link.service.health.sentences import encode_error_text
from cbtc_ci_link.service.interlocking.snapshot import StateError
from cbtc_ci_link.text.chinese_names import chinese_term, everyday_names
from cbtc_ci_link.text.formats import folded, quoted
from cbtc_ci_link.text.language import cause_of, labelled, tr

_Path = tuple[str, ...]
"""As much of kind, device and field as leads to a word."""


class SnapshotFile(Model):
    """A snapshot file's keys. What is under `send` has not been checked."""

    role: Role | None = None
    main: SystemId | None = None
    send: Annotated[dict[str, Any], OrEmpty] = pydantic.Field(default_factory=dict)


def parse_snapshot_file(path: Path, data: bytes) -> SnapshotFile:
    """Raises `FileError`."""
    return validate(SnapshotFile, parse_document(path, decode_text(path, data)))


def in_english(state: object, profile: Profile, key: str) -> object:
    """One neighbour's state with each Chinese name replaced. What has the wrong shape is left for the codec to refuse.

    Raises `StateError`, which begins with `key`, for a Chinese word that means nothing there or a thing named twice.
    """
    try:
        return _state(state, profile)
    except EncodeError as error:
        raise StateError(labelled(key, encode_error_text(error))) from None
    except StateError as error:
        raise StateError(labelled(key, cause_of(error))) from None


def _state(state: object, profile: Profile) -> object:
    if not isinstance(state, dict):
        return state
    kinds = _with_english_keys(state, profile.kinds, partial(_kind_names, profile), ())
    for kind, devices in kinds.items():
        if kind in profile.kinds and isinstance(devices, dict):
            message = profile.kinds[kind]
            kinds[kind] = {name: _device(message, name, values) for name, values in devices.items()}
    return kinds


def _device(message: MessageType, name: str, given: object) -> object:
    if not isinstance(given, dict):
        return given
    path = (message.kind, name)
    fields = {field.name: field for field in message.fields}
    values = _with_english_keys(given, fields, partial(_field_names, message), path)
    for key, value in values.items():
        if key in fields and isinstance(value, str):
            field = fields[key]
            names = partial(_value_names, field)
            values[key] = _english(value, field.codes, names, EncodeErrorKind.UNKNOWN_VALUE, (*path, key))
    return values


def _with_english_keys(
    given: Mapping[str, Any], known: Collection[str], names: Callable[[], Mapping[str, str]], path: _Path
) -> dict[str, Any]:
    result = {}
    for key, value in given.items():
        english = _english(key, known, names, EncodeErrorKind.UNKNOWN_KEY, path)
        if english in result:  # Keeping either of the two could keep the permissive one.
            text = tr("{name} is given twice, once as {other}: keep one", name=quoted(english), other=quoted(key))
            raise StateError(labelled(".".join(path), text) if path else text)
        result[english] = value
    return result


def _english(
    word: str, known: Collection[str], names: Callable[[], Mapping[str, str]], error: EncodeErrorKind, path: _Path
) -> str:
    """The English for a word. `names` is called only when needed, since it may have to load the catalogue."""
    if word in known:
        return word
    for name, english in names().items():
        if _comparable(name) == _comparable(word):
            return english
    if word.isascii():
        return word
    raise EncodeError(error, path, word, names())


@lru_cache(1024)
def _comparable(word: str) -> str:
    return "".join(folded(word).split())


@cache
def _kind_names(profile: Profile) -> dict[str, str]:
    """Each kind by its own standard's name, and by the other standard's: 区段 is 物理区段 there."""
    names = {message.chinese: message.kind for message in profile.types}
    for other in PROFILES.values():
        for message in other.types:
            if message.kind in profile.kinds:
                names.setdefault(message.chinese, message.kind)
    return names


@cache
def _field_names(message: MessageType) -> dict[str, str]:
    return {field.chinese: field.name for field in message.fields}


@cache
def _value_names(field: Field) -> dict[str, str]:
    names = {chinese_term("value", value): value for value in field.codes}
    return names | everyday_names(field)
