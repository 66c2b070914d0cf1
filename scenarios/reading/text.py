"""Reads a user's file as text, whatever its encoding and line endings."""

import math
import re
import stat
from pathlib import Path

from charset_normalizer import from_bytes

from scenarios.reading.limits import MAX_FILE_BYTES
from simulator.errors import InputError

_UNICODE_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_BINARY_FILE_SIGNATURES = {
    b"PK\x03\x04": "a workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF document",
    b"\x89HDF": "a NetCDF or HDF5 file",
    b"MATLAB 5.0 MAT": "a MATLAB .mat file",
    b"MATLAB 7.3 MAT": "a MATLAB .mat file",
}
_BINARY_CHECK_CHARS = 4096
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, with no byte-order mark and with every line ended by a line feed.

    `encoding` is the code page of a file that is not Unicode. The default is Windows-1252.
    """
    return decode_text(path, read_bytes(path), encoding)


def decode_text(path: Path, data: bytes, encoding: str | None) -> str:
    """Decode a file's bytes as `read_text` does. Binary files are refused."""
    for signature, kind in _BINARY_FILE_SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{path}: this is {kind}, not a text file; save it as plain text")
    text = _decode(path, data, encoding or "cp1252")
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS programs end a file with Ctrl-Z
    if "\r" in text:
        text = text.replace("\r\n", "\n")
    if "\r" in text:  # Python's csv module on Windows commonly doubles the carriage return
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    control = _CONTROL_CHARACTER.search(text, 0, _BINARY_CHECK_CHARS)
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


def _decode(path: Path, data: bytes, code_page: str) -> str:
    """Decode bytes as Unicode or `code_page`, whichever gives the most ASCII characters.

    charset_normalizer ranks encodings as for prose, and may take a short table for Chinese UTF-16.
    """
    readings = from_bytes(data, cp_isolation=[*_UNICODE_ENCODINGS, code_page], threshold=math.inf)
    text = max(map(str, readings), key=_ascii_share, default="")
    if not readings or (text and not _ascii_share(text)):
        raise InputError(f"{path}: this is neither Unicode nor {code_page} text; save it as UTF-8")
    return text


def _ascii_share(text: str) -> float:
    return len(text.encode("ascii", "ignore").replace(b"\0", b"")) / max(len(text), 1)
