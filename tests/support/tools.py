"""Programs that some tests need."""

import os
import shutil

import pytest


def missing(what):
    """`.ci/run` installs everything, so there a missing tool is a failure."""
    assert not os.environ.get("CI_LINK_NO_SKIP"), f"{what} is missing"
    pytest.skip(f"needs {what}")


def tool(name):
    return shutil.which(name) or missing(name)
