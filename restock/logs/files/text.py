"""Bytes in any common encoding, cut into blocks of whole UTF-8 lines."""

import codecs
from collections.abc import Iterator

from restock.errors import InputError
from restock.logs.files.unpacking import Chunks, CutOff, peek

BLOCK_BYTES = 2**22
WIDE_BLOCK_BYTES = 2**24
"""Each block has a fixed cost, so long lines get larger ones."""
MAX_LINE_BYTES = 2**20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class LineTooLong(InputError):
    def __init__(self, file: str, line: int) -> None:
        super().__init__(
            f"{file} line {line}: longer than the limit of {MAX_LINE_BYTES // 2**20} MiB; "
            "a log has one request a line"
        )


def blocks(chunks: Chunks) -> Iterator[bytes]:
    """Each block ends a line, but for the last, and for one that holds a line past the limit."""
    held: list[bytes] = []
    length = wanted = 0
    try:
        for chunk in _plain(chunks):
            held.append(chunk)
            length += len(chunk)
            wanted = wanted or _block_bytes(chunk)
            if length >= wanted:
                end = chunk.rfind(b"\n") + 1
                if end or length > wanted + MAX_LINE_BYTES:
                    end = end or len(chunk)
                    yield b"".join([*held[:-1], memoryview(chunk)[:end]])
                    held, length = [chunk[end:]], len(chunk) - end
    except CutOff:
        text = b"".join(held)
        yield text[: text.rfind(b"\n") + 1]
        raise
    yield b"".join(held)


def _block_bytes(sample: bytes) -> int:
    line_bytes = len(sample) / (sample.count(b"\n") + 1)
    return BLOCK_BYTES if line_bytes < 150 else WIDE_BLOCK_BYTES


def as_utf8(block: bytes) -> tuple[bytes, bool]:
    """The block, and whether any of it was not UTF-8 and so was read as Latin-1."""
    if b"\0" in block:  # the hole that a crash or copytruncate leaves
        block = block.replace(b"\0", b"")
    if block.isascii():
        return block, False
    block = block.replace(codecs.BOM_UTF8, b"")
    try:
        block.decode()
    except UnicodeDecodeError:
        return block.decode(errors="restock.latin1").encode(), True
    return block, False


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or else by the zeros between ASCII letters."""
    if marked := [encoding for mark, encoding in _MARKS.items() if head.startswith(mark)]:
        return marked[0]
    even, odd = head[0:64:2].count(0), head[1:64:2].count(0)
    if min(even, odd) <= 1 and max(even, odd) > len(head[:64]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _as_latin1(error: UnicodeError) -> tuple[str, int]:
    """Windows' Latin-1 has more letters than ISO's, and five gaps."""
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("restock.latin1", _as_latin1)


def _plain(chunks: Chunks) -> Chunks:
    """One byte a character where that is ASCII, and a line feed at the end of each line."""
    head, chunks = peek(chunks)
    if encoding := wide_encoding(head):
        chunks = (text.encode() for text in codecs.iterdecode(chunks, encoding, "replace"))
    head, chunks = peek(chunks, 2**16)
    if b"\r" in head and b"\n" not in head:
        return (chunk.replace(b"\r", b"\n") for chunk in chunks)
    return chunks
