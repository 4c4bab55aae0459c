"""A file's bytes, read once and unpacked within the size limit."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

from subot.networks.reading.request import Source

LARGEST_FILE = 4e9  # bytes, packed or not
BLOCK = 2**24
KEPT_UNCOUNTED = 2**28  # more is kept only once it is known to fit the limit
PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def bytes_of(source: Source) -> bytes:
    path, piped = source.path, source.reading.piped
    try:
        if path.is_file():
            _refuse_if_too_large(path.stat().st_size, source)
            return path.read_bytes()
        if path not in piped:
            with path.open("rb") as pipe:
                piped[path] = _joined(pipe, LARGEST_FILE)
        _refuse_if_too_large(len(piped[path]), source)
        return piped[path]
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error


def unpacked(data: bytes, source: Source) -> bytes:
    """Undo gzip, bzip2 or xz."""
    opener = next((opener for start, opener in PACKERS.items() if data.startswith(start)), None)
    if opener is None:
        return data
    try:
        with opener(io.BytesIO(data)) as file:
            if len(start := _joined(file, KEPT_UNCOUNTED)) <= KEPT_UNCOUNTED:
                return start
            size = len(start)
            del start
            while block := file.read(BLOCK):
                _refuse_if_too_large(size := size + len(block), source, "unpacks to ")
            file.seek(0)
            return file.read(size)
    except DAMAGE as error:
        raise ValueError(f"{source} is damaged or cut short: {error}") from error


def open_archive(data: bytes, source: Source) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except DAMAGE as error:
        raise ValueError(f"{source} is a damaged workbook or zip archive: {error}") from error
    _refuse_if_too_large(sum(each.file_size for each in archive.infolist()), source, "unpacks to ")
    return archive


def member_of(archive: zipfile.ZipFile, name: str, source: Source) -> bytes:
    try:
        with archive.open(name) as file:
            return file.read(archive.getinfo(name).file_size)
    except (*DAMAGE, RuntimeError) as error:
        raise ValueError(f"{source}: {name!r} is damaged, or has a password: {error}") from error


def _joined(file: IO[bytes], most: float) -> bytes:
    """All the bytes, or just over `most` of them."""
    content = io.BytesIO()
    while content.tell() <= most and content.write(file.read(BLOCK)):
        pass
    return content.getvalue()


def _refuse_if_too_large(size: int, source: Source, verb: str = "is ") -> None:
    if size > LARGEST_FILE:
        raise ValueError(f"{source} {verb}over the limit of {LARGEST_FILE / 1e9:g} GB")
