"""The example files, which a wheel carries inside the package and a checkout keeps in `config/`."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
EXAMPLES = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "config"
