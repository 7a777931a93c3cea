"""Starts the program in a bundle, whose Python has been told to ignore the variables of any other on the host."""

import os
import sys

plug_in_folders = os.environ.get("PYTHONPATH", "").split(os.pathsep)

# The program starts Python again for some of its work, and that one must ignore them too.
for name in list(os.environ):
    if name.startswith("PYTHON"):
        del os.environ[name]
os.environ.update(PYTHONNOUSERSITE="1", PYTHONSAFEPATH="1")

# These two commands look for a plug-in. Its folders come last, so that nothing there can replace a part of the bundle.
if "run" in sys.argv or "check" in sys.argv:
    sys.path.extend(os.path.abspath(folder) for folder in plug_in_folders if folder)

from cbtc_ci_link.cli import main  # noqa: E402

sys.exit(main())
