"""A user's file as text, whatever program saved it."""

import codecs
import re
import stat
from contextlib import suppress
from pathlib import Path

from scenarios.reading.limits import MAX_FILE_BYTES
from simulator.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SIGNATURES = {
    b"PK\x03\x04": "a workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF document",
    b"\x89HDF": "a NetCDF or HDF5 file",
    b"MATLAB 5.0 MAT": "a MATLAB .mat file",
    b"MATLAB 7.3 MAT": "a MATLAB .mat file",
}
_SAMPLE = 4096
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, with no byte-order mark and with every line ended by a line feed.

    `encoding` is for a file that is not Unicode. Without it, such a file is taken as Windows-1252,
    which reads digits and punctuation rightly in any Windows code page.
    """
    return decode_text(path, read_bytes(path), encoding)


def decode_text(path: Path, data: bytes, encoding: str | None) -> str:
    """What `read_text` gives, for bytes that have been read already."""
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{path}: this is {kind}, not a text file; save it as plain text")
    text = _decode(path, data, encoding)
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS programs end a file with Ctrl-Z
    if "\r" in text:
        text = text.replace("\r\n", "\n")
    if "\r" in text:  # Python's csv module on Windows commonly doubles the carriage return
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    control = _CONTROL.search(text, 0, _SAMPLE)
    position = control.start() if control else text.find("\x00")
    if position >= 0:
        line = text.count("\n", 0, position) + 1
        raise InputError(f"{path}, line {line}: binary data; this is not a text file")
    return text


def read_bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or device"
            raise InputError(f"{path}: this is {kind}, not a file")
        if status.st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: the file is over the limit of {MAX_FILE_BYTES >> 20} MiB")
        return path.read_bytes()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a valid file name") from None


def _marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)


def _wide_encoding(data: bytes) -> str | None:
    """Unmarked UTF-16, known by the zero that accompanies each ASCII character."""
    pairs = min(len(data), _SAMPLE) // 2
    even, odd = data[0:_SAMPLE:2].count(0), data[1:_SAMPLE:2].count(0)
    if max(even, odd) <= pairs / 2:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _decode(path: Path, data: bytes, code_page: str | None) -> str:
    encoding = _marked_encoding(data) or _wide_encoding(data)
    if encoding is None:
        with suppress(UnicodeDecodeError):
            return data.decode("utf-8")
        if code_page is None:
            return data.decode("cp1252", errors="replace")
        encoding = code_page
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: this is not valid {encoding} text") from None
    except (LookupError, ValueError):
        raise InputError(f"{path}: {encoding!r} is not a known text encoding") from None
