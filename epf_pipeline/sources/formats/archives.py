"""Opens zip, tar and compressed files in memory. Nothing is extracted, so a member's path is only a label."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import Any

from epf_pipeline.errors import InputError
from epf_pipeline.sources.formats import limits

_COMPRESSED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError)
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}


def is_litter(name: str) -> bool:
    """What operating systems and office programs leave beside real files."""
    parts = PurePosixPath(name.replace("\\", "/")).parts
    hidden = any(part == "__MACOSX" or (part.startswith(".") and part != "..") for part in parts)
    return hidden or not parts or parts[-1].startswith("~$") or parts[-1].lower() in ("thumbs.db", "desktop.ini")


def is_prose(name: str) -> bool:
    """Notes that come with a data set. They are passed over in a folder or an archive."""
    return bool(re.fullmatch(r"(readme|licen[cs]e)(\.(txt|rst))?|.*\.md", PurePosixPath(name).name.lower()))


def natural_order(name: str) -> list[Any]:
    """Sorts `x.2` before `x.10`, so that a reissue comes after what it replaces."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"([0-9]{1,18})", name))]


def unpack(name: str, content: bytes) -> Iterator[tuple[str, bytes]]:
    """The file itself, or the files in it, each as `archive/member`."""
    unpacked = members = 0

    def spend(size: int, count: int = 0) -> None:
        nonlocal unpacked, members
        unpacked, members = unpacked + size, members + count
        limits.check_unpacked_size(unpacked)
        if members > limits.ARCHIVE_MEMBERS:
            raise InputError(f"holds more than the limit of {limits.ARCHIVE_MEMBERS:,} files. Split it.")

    def walk(name: str, content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        try:
            inner = _members(content, spend)
        except _DAMAGE:
            if not depth:
                raise
            inner = None  # its reader refuses it by name, and the rest of the archive is still read
        if inner is None:
            yield name, content
            return
        if depth >= limits.ARCHIVE_DEPTH:
            raise InputError(f"nests archives more than {limits.ARCHIVE_DEPTH} deep. Unpack it first.")
        for member, data in inner:
            yield from walk(f"{name}/{member}" if member else name, data, depth + 1)

    try:
        yield from walk(name, content, 0)
    except (RuntimeError, NotImplementedError):
        raise InputError("is encrypted, or packed by a method that cannot be read here. Unpack it first.") from None
    except _DAMAGE as error:
        raise InputError(f"is damaged or cut short ({error}). Download or copy it again.") from None


def _members(content: bytes, spend: Callable[[int, int], None]) -> Iterator[tuple[str, bytes]] | None:
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = zipfile.ZipFile(io.BytesIO(content))
        spend(sum(entry.file_size for entry in archive.infolist()), len(archive.infolist()))
        return None if _WORKBOOK_PARTS & set(archive.namelist()) else _zip_members(archive)
    opener = next((opener for magic, opener in _COMPRESSED.items() if content.startswith(magic)), None)
    with opener(io.BytesIO(content)) if opener else io.BytesIO(content) as stream:
        is_tar = stream.read(512)[257:262] == b"ustar"
        stream.seek(0)
        if not is_tar and opener is not None:
            data = stream.read(limits.FILE_BYTES + 1)
            _check_member(len(data))
            spend(len(data), 1)
            return iter([("", data)])
        if is_tar:
            return iter(sorted(_tar_members(stream, spend), key=lambda member: natural_order(member[0])))
    return None


def _zip_members(archive: zipfile.ZipFile) -> Iterator[tuple[str, bytes]]:
    for entry in sorted(archive.infolist(), key=lambda entry: natural_order(entry.filename)):
        if not (entry.is_dir() or is_litter(entry.filename) or is_prose(entry.filename)):
            _check_member(entry.file_size)
            with archive.open(entry) as member:
                yield entry.filename, member.read(entry.file_size + 1)


def _tar_members(stream: Any, spend: Callable[[int, int], None]) -> Iterator[tuple[str, bytes]]:
    with tarfile.open(fileobj=stream, mode="r:") as archive:
        for entry in archive:
            spend(entry.size, 1)
            if entry.isfile() and not (is_litter(entry.name) or is_prose(entry.name)):
                _check_member(entry.size)
                member = archive.extractfile(entry)
                yield entry.name.removeprefix("./"), member.read() if member else b""
    # The checksum of a compressed stream is only tested at its end.
    while padding := stream.read(limits.MB):
        spend(len(padding), 0)


def _check_member(size: int) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(f"unpacks to a file over the limit of {limits.FILE_BYTES // limits.MB} MB. Split that file.")
