"""Clears what a killed run left in the working folder, so that the next one simply goes on."""

import shutil
from pathlib import Path
from typing import IO

STATE = Path(".snakemake", "subot")
COPIES = STATE / "source"
SNAKEMAKES_LOCKS = Path(".snakemake", "locks")


def take_lock(file: IO[str], shared: bool = False) -> bool | None:
    """Whether it was free, or None where the file system has no locks. Only a shared one waits."""
    import fcntl  # here, so that the settings can be imported on Windows

    try:
        fcntl.flock(file, fcntl.LOCK_SH if shared else fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def join_the_living(clear: bool) -> IO[str]:
    """Count as a live run for as long as the returned file is open.

    Snakemake's locks are plain files, which outlive a kill. The system frees this one, so whoever
    can hold it alone knows that no other run is alive.
    """
    STATE.mkdir(parents=True, exist_ok=True)
    alive = (STATE / "alive").open("a+")
    if clear and take_lock(alive):
        for lock in SNAKEMAKES_LOCKS.glob("*.lock"):
            lock.unlink(missing_ok=True)
        by_age = sorted(COPIES.glob("*"), key=lambda copy: copy.stat().st_mtime)
        for copy in by_age[:-3]:  # a killed run's cluster jobs may still be using a recent one
            shutil.rmtree(copy, ignore_errors=True)
    take_lock(alive, shared=True)
    return alive
