#!/usr/bin/env python3
"""Another name for install.sh, with the same arguments. Any Python from 2.7 on can run it."""

import os
import sys

script = os.path.join(os.path.dirname(os.path.realpath(__file__)), "install.sh")
os.execv("/bin/sh", ["sh", script] + sys.argv[1:])  # noqa: RUF005
