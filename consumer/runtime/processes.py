"""Starts a module of this program in a process of its own."""

import os
import subprocess
import sys
from typing import Any


def start_module(module: str, *arguments: str, **options: Any) -> "subprocess.Popen[bytes]":
    """Like `python -m`, but the child imports from where this process does.

    Without -P it would look in the current folder first, where a user's own `consumer.py` would
    hide this package. The child gets none of the user's TRIEST_ settings. `options` go to Popen.
    """
    env = {key: value for key, value in os.environ.items() if not key.startswith("TRIEST_")}
    env["PYTHONPATH"] = os.pathsep.join(sys.path)
    return subprocess.Popen([sys.executable, "-P", "-m", module, *arguments], env=env, **options)
