"""Reading the user's files, however they were packed and encoded."""

import codecs
import gzip
import io
import zlib
from os import PathLike
from pathlib import Path

from mcflow.common.errors import McflowError

MAX_BYTES = 128 * 2**20
"""The largest file that is read, after unzipping."""

HDF5_MARK = b"\x89HDF"

_GZIP = b"\x1f\x8b"
_OTHER_ARCHIVES = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save the sheet as CSV",
    b"\x1f\x9d": "compressed as a .Z file; unpack it with gunzip",
    b"BZh91AY": "compressed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ\x00": "compressed with xz; unpack it, or use gzip",
}
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A byte that is not UTF-8 is escaped as U+DC00 + byte, and then read on its own.
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_NOT_IN_TEXT = [chr(code) for code in range(32) if chr(code) not in "\t\n\v\f\r\x1b"]


def read_bytes(path: str | PathLike[str]) -> bytes:
    """The content of a file, unzipped if it is gzip, whatever its name.

    Raises McflowError if the file cannot be read, is a damaged gzip, or holds more than `MAX_BYTES`.
    """
    data = _read_limited(Path(path))
    if data.startswith(_GZIP) and len(data) <= MAX_BYTES:
        data = _unzip_limited(data, path)
    if len(data) > MAX_BYTES:
        raise McflowError(f"{path}: larger than the limit of {MAX_BYTES // 2**20} MiB after unzipping.")
    return data


def read_text(path: str | PathLike[str]) -> str:
    """The text of a file, as `read_bytes` reads and `decode` decodes it."""
    return decode(read_bytes(path), path)


def decode(data: bytes, path: str | PathLike[str]) -> str:
    r"""Bytes as text, with ``\n`` line ends and no byte-order mark; `path` is for messages.

    UTF-8 and UTF-16 are recognised with or without a mark. Any other byte is taken as Windows-1252,
    which keeps the ASCII of every legacy code page intact.

    Raises McflowError if the bytes are not text.
    """
    for magic, what in _OTHER_ARCHIVES.items():
        if data.startswith(magic):
            raise McflowError(f"{path}: not a text file. It is {what}.")
    text = _characters(data, path).replace("\ufeff", "").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    if any(control in text for control in _NOT_IN_TEXT):
        raise McflowError(f"{path}: not a text file. It holds binary data.")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _read_limited(path: Path) -> bytes:
    if path.is_dir():
        raise McflowError(f"{path}: a folder, where a file is needed.")
    try:
        with path.open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise McflowError(f"{path}: no such file.") from None
    except OSError as error:
        raise McflowError(f"{path}: cannot be read: {error.strerror}.") from None


def _unzip_limited(data: bytes, path: str | PathLike[str]) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            return file.read(MAX_BYTES + 1)
    except EOFError:
        raise McflowError(f"{path}: the gzip file is cut off. Copy or download it again.") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise McflowError(f"{path}: the gzip file is damaged ({error}). Copy or download it again.") from None


def _characters(data: bytes, path: str | PathLike[str]) -> str:
    if encoding := _wide_encoding(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            raise McflowError(
                f"{path}: not a text file, or {encoding.upper()} that is damaged at byte {error.start}."
            ) from None
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("utf-8", errors="surrogateescape").translate(_LEGACY)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 by its mark, or UTF-16 by the zero in every other byte of ASCII text."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
