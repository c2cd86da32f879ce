"""From a file's bytes to UTF-8, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PACKED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"PK\x03\x04")
R_FILE = "is an R file. In R, export the table with write.csv or arrow::write_parquet."
_R_FILES = (b"RDX", b"RDA", b"X\n\0\0\0")


def _unpacked(path: Path) -> bytes:
    content = path.read_bytes()
    try:
        if content.startswith(b"\x1f\x8b"):
            return gzip.decompress(content)
        if content.startswith(b"BZh") and content[4:10] == b"1AY&SY":
            return bz2.decompress(content)
        if content.startswith(b"\xfd7zXZ"):
            return lzma.decompress(content)
        if content.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                names = [
                    n
                    for n in archive.namelist()
                    if not n.endswith("/") and not n.startswith("__MACOSX")
                ]
                if len(names) != 1:
                    raise ValueError(f"it holds {listing(names)}, not one file")
                return archive.read(names[0])
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise ValueError(f"{path.name} cannot be unpacked: {error}.") from None
    return content


def _decoded(content: bytes, encoding: str | None, name: str) -> str:
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    if marked is None and encoding is None:
        even = content[:400:2].count(0)
        odd = content[1:400:2].count(0)
        if max(even, odd) > min(len(content), 400) / 8:
            marked = "utf-16-be" if even > odd else "utf-16-le"
    codec = marked or encoding
    try:
        text = content.decode(codec or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not an encoding that Python knows.") from None
    except UnicodeDecodeError as error:
        if codec is not None:
            raise ValueError(
                f"{name} is not valid {codec} at byte {error.start}. Check encoding=."
            ) from None
        lenient = content.decode("utf-8", "replace")
        if len(re.findall(r"[^\x00-\x7f\ufffd]", lenient)) > 2 * lenient.count("\ufffd"):
            line = content.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"{name} is UTF-8, but for a stray byte on line {line}. Correct it."
            ) from None
        text = content.decode("cp1252", "replace")
        if "\0" not in text:
            (example,) = re.findall(r"\w*[^\x00-\x7f]+\w*", text[max(error.start - 20, 0) :][:40])[
                :1
            ]
            warn(
                f"{name} is not UTF-8, and is read as Windows-1252, which gives {example!r}. If "
                "that is wrong, name the code page, as in encoding='cp1250'.",
                ValueWarning,
            )
    if "\0" in text.rstrip("\0"):
        raise ValueError(
            f"{name} is not a text file. If it is a spreadsheet or another format, give it its "
            "usual extension."
        )
    return text.rstrip("\0\x1a").replace("\ufeff", "")


def pieces(file: IO[bytes]) -> Iterator[bytes]:
    """The rest of a file, a few megabytes at a time."""
    return iter(partial(file.read, 1 << 22), b"")


def _is_plain(file: IO[bytes]) -> bool:
    """Whether the file is UTF-8 as it stands, with lines that end in a line feed."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    head = file.read(1 << 16)
    file.seek(0)
    if head.startswith(_PACKED) or b"\n" not in head:
        return False
    try:
        for piece in pieces(file):
            if b"\0" in piece or piece.endswith(b"\x1a"):
                return False
            if not piece.isascii():
                decoder.decode(piece)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def open_text(path: Path, encoding: str | None) -> IO[bytes]:
    """The file as UTF-8. One that is so already is not held in memory."""
    if encoding is None:
        with path.open("rb") as file:
            plain = _is_plain(file)
        if plain:
            return path.open("rb")
    content = _unpacked(path)
    if content.startswith(_R_FILES):
        raise ValueError(f"{path.name} {R_FILE}")
    text = _decoded(content, encoding, path.name)
    return io.BytesIO((text if "\n" in text else text.replace("\r", "\n")).encode())
