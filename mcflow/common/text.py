"""Reading the user's files, however they were packed and encoded."""

import codecs
import gzip
import io
import zlib
from os import PathLike
from pathlib import Path

from mcflow.common.errors import McflowError

#: The largest file that is read, after unzipping.
MAX_BYTES = 128 * 2**20

#: The first bytes of an HDF5 file, and of a gzip file.
HDF5_MARK = b"\x89HDF"
_GZIP_MARK = b"\x1f\x8b"

#: The first bytes of each kind of archive that is not unpacked here, and what to tell the user.
_OTHER_ARCHIVES = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save the sheet as CSV",
    b"\x1f\x9d": "compressed as a .Z file; unpack it with gunzip",
    b"BZh91AY": "compressed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ\x00": "compressed with xz; unpack it, or use gzip",
}

#: UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

#: Without a byte-order mark, UTF-16 is recognised from so many bytes at the start of the file.
_SAMPLE_BYTES = 4096

#: Python escapes a byte that is not UTF-8 as U+DC00 + byte. This table reads such a byte as Windows-1252.
_ESCAPED_TO_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}

#: The control characters that show a file to be binary: all but white space and the escape character.
_NOT_IN_TEXT = [chr(code) for code in range(32) if chr(code) not in "\t\n\v\f\r\x1b"]


def read_bytes(path: str | PathLike[str]) -> bytes:
    """The content of a file, unzipped if it is gzip, whatever its name.

    Raises McflowError if the file cannot be read, is a damaged gzip, or holds more than `MAX_BYTES`.
    """
    data = _read_limited(Path(path))
    if data.startswith(_GZIP_MARK) and len(data) <= MAX_BYTES:
        data = _unzip_limited(data, path)
    if len(data) > MAX_BYTES:
        raise McflowError(f"{path}: larger than the limit of {MAX_BYTES // 2**20} MiB after unzipping.")
    return data


def read_text(path: str | PathLike[str]) -> str:
    r"""The text of a file, unzipped if it is gzip, in any common encoding, with ``\n`` line ends."""
    return decode(read_bytes(path), path)


def decode(data: bytes, path: str | PathLike[str]) -> str:
    r"""Bytes as text, with ``\n`` line ends and no byte-order mark; `path` is for messages.

    UTF-8 and UTF-16 are recognised with or without a mark. Any other byte is taken as Windows-1252,
    which keeps the ASCII of every legacy code page intact.

    Raises McflowError if the bytes are not text.
    """
    for mark, description in _OTHER_ARCHIVES.items():
        if data.startswith(mark):
            raise McflowError(f"{path}: not a text file. It is {description}.")

    text = _decode_any_encoding(data, path)
    text = text.replace("\ufeff", "")  # the byte-order mark
    text = text.rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    if any(control in text for control in _NOT_IN_TEXT):
        raise McflowError(f"{path}: not a text file. It holds binary data.")

    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text


def _read_limited(path: Path) -> bytes:
    """The bytes of a file, up to one more than `MAX_BYTES`, so that a file that is too large shows."""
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
    """Unzip gzip data, up to one byte more than `MAX_BYTES`, so that a file that is too large shows.

    Data that are damaged or cut off raise a McflowError that names the file ``path``.
    """
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            return file.read(MAX_BYTES + 1)
    except EOFError:
        raise McflowError(f"{path}: the gzip file is cut off. Copy or download it again.") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise McflowError(f"{path}: the gzip file is damaged ({error}). Copy or download it again.") from None


def _decode_any_encoding(data: bytes, path: str | PathLike[str]) -> str:
    """Decode UTF-32, UTF-16 or UTF-8, taking bytes that are not UTF-8 as Windows-1252.

    Damaged UTF-16 or UTF-32 raises a McflowError that names the file ``path``.
    """
    encoding = _wide_encoding(data)
    if encoding:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            raise McflowError(
                f"{path}: not a text file, or {encoding.upper()} that is damaged at byte {error.start}."
            ) from None

    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("utf-8", errors="surrogateescape").translate(_ESCAPED_TO_WINDOWS_1252)


def _wide_encoding(data: bytes) -> str | None:
    """The name of the codec if the bytes are UTF-16 or UTF-32, and otherwise None."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding

    # ASCII text in UTF-16 has a zero in every other byte. So look for zeros in over half the bytes at even
    # places and in under a twentieth of those at odd places, or the other way round.
    sample = data[:_SAMPLE_BYTES]
    characters = len(sample) / 2
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > characters / 2 and min(even_zeros, odd_zeros) < characters / 20:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None
