"""Reads and validates the station file.

`user_file` reads the text and `document` the YAML. `station` is the model, with `addresses`, `devices` and `scalars` as
its parts, and `validation` words its errors. `consistency` and `file_warnings` check across keys. `resolve` makes the
kernel's settings of the result, and `meanings` says whether a reload may replace them.
"""

from pathlib import Path

ANY_CARD = "any"
"""In `station.interfaces`: the network is not held to a card."""

_PACKAGE = Path(__file__).parents[2]
EXAMPLES = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "config"
"""The example files, which a wheel carries inside the package and a checkout keeps in `config/`."""
