"""This module reads a file's bytes, and decompresses them if their content calls for it.

The file's name plays no part in recognising compression.
"""

import bz2
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from itertools import chain
from typing import Any

import zstandard

from restock.errors import InputError
from restock.logs.files.sources import Source

Chunks = Iterator[bytes]

CHUNK_BYTES = 2**18
MAX_EXPANSION = 500
"""A file that expands more than this many times is refused as a decompression bomb. Real logs
expand 5 to 50 times.
"""
FREE_BYTES = 2**27
"""A file may expand to this many bytes before `MAX_EXPANSION` applies."""
MAX_LAYERS = 3


class CutOff(Exception):
    """This error means that compressed data ends too early.

    It is raised only after everything before that point has been yielded.
    """


def unpacked(source: Source) -> Chunks:
    """Yield the source's decompressed content in chunks.

    A tar or zip archive, damaged data or a decompression bomb raises `InputError`.
    """
    stored = delivered = 0

    def read() -> Chunks:
        nonlocal stored
        with source.path.open("rb") if source.path else nullcontext(sys.stdin.buffer) as file:
            while chunk := file.read(CHUNK_BYTES):
                stored += len(chunk)
                yield chunk

    try:
        for chunk in _decompressed(read(), source.name):
            delivered += len(chunk)
            if delivered > max(FREE_BYTES, MAX_EXPANSION * stored):
                raise InputError(
                    f"{source.name}: expands more than {MAX_EXPANSION} times, like a decompression "
                    "bomb; if you trust it, decompress it first"
                )
            yield chunk
    except EOFError:
        raise CutOff from None
    except (OSError, zlib.error, lzma.LZMAError, zstandard.ZstdError) as error:
        cause = getattr(error, "strerror", None) or f"the compressed data is damaged ({error})"
        raise InputError(f"{source.name}: {cause}") from None


def peek(chunks: Chunks, length: int = 512) -> tuple[bytes, Chunks]:
    """Return the first bytes of the chunks, and an iterator that still yields all of them.

    At least `length` bytes are returned, unless the content is shorter.
    """
    head = b""
    try:
        while len(head) < length and (chunk := next(chunks, None)) is not None:
            head += chunk
    except (EOFError, CutOff) as error:
        return head, chain([head], _raising(error))
    return head, chain([head], chunks)


def is_compressed(head: bytes) -> bool:
    return _codec(head) is not None


def _raising(error: Exception) -> Chunks:
    yield from ()
    raise error


def _decompressed(chunks: Chunks, name: str) -> Chunks:
    """Remove each layer of compression from the chunks, up to `MAX_LAYERS` of them."""
    for _ in range(MAX_LAYERS + 1):
        head, chunks = peek(chunks)
        if head.startswith(b"PK\x03\x04") or head[257:263] in (b"ustar\0", b"ustar "):
            raise InputError(
                f"{name}: is a tar or zip archive, or a workbook; unpack it, or save it as CSV"
            )
        if (codec := _codec(head)) is None:
            return chunks
        chunks = codec(chunks)
    raise InputError(f"{name}: is compressed more than {MAX_LAYERS} times over; decompress it")


def _codec(head: bytes) -> Callable[[Chunks], Chunks] | None:
    return next((codec for magic, codec in _CODECS.items() if re.match(magic, head)), None)


class _ChunkReader(io.RawIOBase):
    """This adapter presents chunks of bytes as a file, which the decompressors need."""

    def __init__(self, chunks: Chunks) -> None:
        self._chunks = filter(None, chunks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._chunks, b""))
        length = min(len(buffer), len(rest))
        buffer[:length], self._rest = rest[:length], rest[length:]
        return length


def _through(opener: Callable[[Any], Any]) -> Callable[[Chunks], Chunks]:
    def codec(chunks: Chunks) -> Chunks:
        with opener(io.BufferedReader(_ChunkReader(chunks))) as file:
            while chunk := file.read1(CHUNK_BYTES):
                yield chunk

    return codec


def _zstd(chunks: Chunks) -> Chunks:
    """Decompress Zstandard data, and raise `EOFError` if its last frame is cut off.

    The library's stream reader does not report a cut-off frame, so `decompressobj` is used. That
    cannot limit the size of its output, so it is given only 1 KiB of input at a time.
    """
    decompressor = zstandard.ZstdDecompressor(max_window_size=2**31)
    file, frame = _ChunkReader(chunks), None
    while data := file.read(1024):
        while data:
            frame = frame or decompressor.decompressobj()
            yield frame.decompress(data)
            data, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
    if frame:
        raise EOFError


_CODECS = {
    rb"\x1f\x8b": _through(gzip.open),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": _through(bz2.open),
    rb"\xfd7zXZ\x00": _through(lzma.open),
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": _zstd,
}
