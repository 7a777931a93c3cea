"""The vectors and hardware captures, which are not part of the repository."""

import json
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent.parent
SHARED = ROOT.parent / "shared"


def shared(name):
    if not SHARED.is_dir():
        pytest.skip("the reference material ../shared is absent")
    assert (SHARED / name).exists(), f"../shared lacks {name}"
    return SHARED / name


def vectors(name):
    return json.loads(shared(f"vectors/{name}").read_text())
