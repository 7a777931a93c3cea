"""Finds the class for a provider's `kind`."""

from pkgutil import resolve_name

from cbtc_ci_link.service.interlocking.base import Provider
from cbtc_ci_link.text.formats import choices, quoted
from cbtc_ci_link.text.language import tr

GROUP = "cbtc_ci_link.providers"
HOSTED = ("socket", "file")
"""The kinds that the daemon serves by itself, with no `Provider`."""
_BUILT_IN = {"simulator": "cbtc_ci_link.tools.simulator.live:SimulatorProvider"}


def locate(kind: str) -> str:
    """The `module:Class` of a kind that is not `HOSTED`, without importing it. Raises `ValueError`."""
    if ":" in kind or kind in _BUILT_IN:
        return _BUILT_IN.get(kind, kind)
    from importlib.metadata import entry_points

    installed = {entry.name: entry.value for entry in entry_points(group=GROUP)}
    if kind not in installed:
        raise ValueError(
            tr(
                "no provider {kind} is installed: {choices}",
                kind=quoted(kind),
                choices=choices(kind, [*HOSTED, *_BUILT_IN, *installed]),
            )
        )
    return installed[kind]


def load(kind: str) -> type[Provider]:
    """Raises `ValueError`."""
    target = locate(kind)
    try:
        found = resolve_name(target)
    except (Exception, SystemExit) as error:
        raise ValueError(
            tr("cannot load {target}: {kind}: {error}", target=quoted(target), kind=type(error).__name__, error=error)
        ) from None
    if not (isinstance(found, type) and issubclass(found, Provider)):
        raise ValueError(tr("{target} is not a subclass of cbtc_ci_link.providers.Provider", target=quoted(target)))
    return found
