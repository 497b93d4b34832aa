"""Processes that compile kernels into the cache, on other cores, while this one compiles too."""

import atexit
import contextlib
import functools
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import IO

# Set in a helper, so that it starts none of its own. A user may set it to have none at all.
_SWITCH = "PARSIMONY_COMPILE_ALONE"
_MOST_HELPERS, _LONGEST_WAIT = 2, 30.0


@functools.cache
def start() -> None:
    """Once, and only where a process can wait for a kernel that another is compiling."""
    import joblib

    if os.environ.get(_SWITCH) or os.name != "posix" or getattr(sys, "frozen", False):
        return
    count, quiet = min(joblib.cpu_count() - 1, _MOST_HELPERS), subprocess.DEVNULL
    for helper in range(count if sys.executable else 0):
        # -P keeps the working folder, which may hold anything, out of the helper's imports.
        command = [sys.executable, "-P", "-m", "parsimony.warming", str(helper), str(count)]
        with contextlib.suppress(OSError):
            process = subprocess.Popen(
                command, stdin=quiet, stdout=quiet, stderr=quiet, env=os.environ | {_SWITCH: "1"}
            )
            atexit.register(_stop, process)


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    process.wait()


def claim(path: Path) -> IO[str] | None:
    """Lock a file, first waiting a while for any process that has it. Closing it ends the claim."""
    if sys.platform == "win32":
        return None
    import fcntl

    deadline = time.monotonic() + _LONGEST_WAIT
    with contextlib.suppress(OSError):
        file = path.open("a")
        while time.monotonic() < deadline:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.05)
            else:
                break
        return file
    return None
