import os
import subprocess

import pytest

from cbtc_ci_link.cli import main
from cbtc_ci_link.text.language import ENGLISH, speak
from tests.support.processes import COMMAND
from tests.support.shared import ROOT


@pytest.fixture
def spawn():
    started = []

    def spawn(arguments, command=COMMAND):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
        started.append(
            subprocess.Popen([*command, *map(str, arguments)], env=os.environ | {"PYTHONPATH": str(ROOT)}, **pipes)
        )
        return started[-1]

    yield spawn
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def record(tmp_path):
    return tmp_path / "record.json"


@pytest.fixture
def here(capsys):
    def here(arguments):
        status = main(list(map(str, arguments)))
        speak(ENGLISH)
        return status, "".join(capsys.readouterr())

    return here
