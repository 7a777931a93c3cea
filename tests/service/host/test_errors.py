"""An error of the system names what was being done."""

import errno
import os
import ssl
import subprocess
from importlib import import_module
from pathlib import Path

import pytest

from cbtc_ci_link import cli
from cbtc_ci_link.service.host.saving import open_to_write
from cbtc_ci_link.text.formats import os_reason
from tests.support.processes import COMMAND


def test_a_full_standard_output_is_named_once():
    with open("/dev/full", "wb") as full:
        done = subprocess.run([*COMMAND, "schema"], stdout=full, stderr=subprocess.PIPE, text=True, timeout=120)
    assert done.stderr == "cbtc-ci-link: cannot write to standard output: No space left on device\n"
    assert done.returncode == 1


def test_a_file_that_fills_its_disk_is_named():
    with (
        pytest.raises(OSError, match="/dev/full cannot be written: No space left on device"),
        open_to_write(Path("/dev/full")) as file,
    ):
        file.write(b"frames")


def test_an_error_that_no_command_expects_names_the_call(monkeypatch, capsys):
    def set_up_something(_):
        raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))

    monkeypatch.setattr(import_module("cbtc_ci_link.cli.schema"), "main", set_up_something)
    assert cli.main(["schema"]) == 1
    assert "a call in test_errors.set_up_something failed: Invalid argument" in capsys.readouterr().err


def test_an_error_of_tls_is_not_taken_for_the_system_error_of_its_number():
    assert os_reason(ssl.SSLError(errno.EPERM, "certificate has expired")) == "certificate has expired"
