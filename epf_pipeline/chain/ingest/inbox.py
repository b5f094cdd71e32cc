"""A market's inbox: the folder into which people drop files, perhaps while a run is reading it."""

import fcntl
import os
import signal
import sys
import time
from pathlib import Path
from typing import NamedTuple

from epf_pipeline.lake.files import write_bytes, writing
from epf_pipeline.sources.formats.archives import is_litter, is_prose, natural_order

SETTLE_SECONDS = 2.0
"""A file must have been left alone for this long, or it may still be being copied."""
REFUSED = "refused"
_UNFINISHED = (".part", ".partial", ".crdownload", ".download", ".tmp", ".filepart")


class State(NamedTuple):
    modified_ns: int
    touched_ns: int
    """A copy can keep the original's time of modification, but not this one."""
    size: int


def state_of(path: Path) -> State | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return State(status.st_mtime_ns, status.st_ctime_ns, status.st_size)


def settled_files(folder: Path) -> dict[Path, State]:
    """The files that nobody is writing to, oldest first. One that has only just arrived is given a moment."""
    names = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    paths = [
        folder / name
        for name in sorted(names, key=natural_order)
        if not (name.startswith(f"{REFUSED}/") or is_litter(name) or is_prose(name) or name.endswith(_UNFINISHED))
    ]
    states = {path: state for path in paths if (state := state_of(path))}
    newest = max((state.touched_ns for state in states.values()), default=0) / 1e9
    time.sleep(min(SETTLE_SECONDS, max(0.0, newest + SETTLE_SECONDS - time.time())))
    settled = [path for path, state in states.items() if state_of(path) == state and not _open_for_writing(path)]
    return {path: states[path] for path in sorted(settled, key=lambda path: states[path].modified_ns)}


def clear_away(path: Path, folder: Path, refusals: list[str]) -> None:
    """Deletes a file that is now in raw, or moves a refused one aside with its reasons."""
    with writing(path):
        if not refusals:
            path.unlink()
            return
        # Room is left for the ending of the reason's file name.
        stem, ending = os.fsdecode(os.fsencode(path.stem)[:180]), path.suffix[:12]
        target, copy = folder / REFUSED / (stem + ending), 1
        while target.exists():
            copy += 1
            target = target.with_name(f"{stem}-{copy}{ending}")
        reasons = "".join(f"{line}\n" for line in refusals).encode(errors="replace")
        write_bytes(target.with_name(target.name + ".reason.txt"), reasons)
        path.replace(target)


def _open_for_writing(path: Path) -> bool:
    """Catches a copy that has stalled. Linux grants a read lease only on a file that nobody has open to write."""
    if sys.platform != "linux":
        return False
    try:
        with path.open("rb") as file:
            # The default signal for a broken lease would end this process.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        # NFS answers so for any file, and there the wait above has to do.
        return not _on_a_network_drive(path)
    except OSError:
        return False
    return False


def _on_a_network_drive(path: Path) -> bool:
    device = path.stat().st_dev
    mounts = Path("/proc/self/mountinfo").read_text().splitlines()
    own = [line for line in mounts if line.split()[2] == f"{os.major(device)}:{os.minor(device)}"]
    return any(line.partition(" - ")[2].startswith(("nfs", "cifs", "smb")) for line in own)
