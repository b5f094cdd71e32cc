"""Atomic, durable writes: a reader sees the old file or the new one, whatever happens to the writer."""

import errno
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from epf_pipeline.errors import LakeError

_LEFTOVER_SECONDS = 3600


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns the operating system's refusal to write `path` into a message with the mend."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        mend = "Free some space (`epf prune` removes old run history)" if full else "Check the folder's permissions"
        raise LakeError(
            f"Cannot write {path}: {error.strerror or error}. Nothing that was stored is lost. "
            f"{mend} and run the command again."
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a temporary path to fill; it takes the place of `path` if the block ends without an error."""
    temporary = path.with_name(f".epf-{uuid.uuid4().hex}{path.suffix[:10]}.tmp")
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            _remove_leftovers(path.parent)
            yield temporary
            _flush(temporary)
            temporary.replace(path)
            _flush(path.parent)
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def stamp(path: Path) -> str:
    """Changes whenever the file is written; empty if there is none."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return ""
    return f"{status.st_size}-{status.st_mtime_ns}"


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _remove_leftovers(folder: Path) -> None:
    """What killed writers left. Young files may belong to a writer that is still at work."""
    for leftover in folder.glob(f".epf-{'[0-9a-f]' * 32}*.tmp*"):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _LEFTOVER_SECONDS:
                leftover.unlink()
