import codecs

import pytest

from scenarios.reading.text import read_text
from simulator.errors import InputError
from tests.scenario_files import problems_of, write_scenario

TEXT = "time,Süd €\n2020-07-10,5\n"


@pytest.fixture
def read(tmp_path):
    def read(data, encoding=None):
        path = tmp_path / "file.csv"
        path.write_bytes(data)
        return read_text(path, encoding)

    return read


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(read, encoding, end):
    assert read(TEXT.replace("\n", end).encode(encoding)) == TEXT


@pytest.mark.parametrize("name", ["A", "Köln", "°C", "ÄÖÜ", "Süd €", "£"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_short_files_and_long_ones_with_one_accented_name(read, name, encoding):
    rows = "2020-07-10 00:00;5,5\n" * 300
    for shape in ("", "a={}\n", "# {}\nseed = 1\n", "{},,,,,,,,,,\n,,,,,,,,,,\n", rows + "{}"):
        assert read(shape.format(name).encode(encoding)) == shape.format(name)


def test_doubled_marks_and_the_dos_end_of_file(read):
    assert read(codecs.BOM_UTF8 * 2 + TEXT.encode() + b"\x1a") == TEXT


@pytest.mark.parametrize("saved_as", ["cp1251", "utf-8", "utf-16", "utf-16-le"])
def test_a_code_page_applies_only_to_files_that_are_not_unicode(read, saved_as):
    text = "2020-07-10 00:00,Юг\n"
    assert read(text.encode(saved_as), "cp1251") == text


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"PK\x03\x04...", None, "a workbook"),
        (b"MATLAB 5.0 MAT-file", None, r"a MATLAB \.mat file"),
        (b"time,1\n\x01\x02", None, "line 2: binary data"),
        (b"1,2\n" * 2000 + b"\x00", None, "line 2001: binary data"),
        (b"time,\x81\n1,2\n", None, "neither Unicode nor cp1252 text; save it as UTF-8"),
        (b"time,\x81\n1,20\n", None, "neither Unicode nor cp1252"),
        (b"a\n\x98", "cp1251", "neither Unicode nor cp1251"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_not_text_is_refused(read, data, encoding, message):
    with pytest.raises(InputError, match=rf"file\.csv.*{message}"):
        read(data, encoding)


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent", "no such file"), (".", "a folder"), ("x" * 999, "be read"), ("\0", "file name")],
    ids=["absent", "folder", "long", "null"],
)
def test_what_is_not_a_file_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / name)


def test_the_limit_on_size(read, monkeypatch):
    monkeypatch.setattr("scenarios.reading.text.MAX_FILE_BYTES", 2**20)
    with pytest.raises(InputError, match="over the limit of 1 MiB"):
        read(b"1" * (2**20 + 1))


@pytest.mark.parametrize(
    ("line", "cause"),
    [("seed =\u00a01", "no-break space"), ("base = \u201ca\u201d", "curly"), ("```", "fence")],
)
def test_what_pasting_adds_to_a_scenario_is_named(tmp_path, line, cause):
    assert cause in problems_of(write_scenario(tmp_path, line))
