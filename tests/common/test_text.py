import bz2
import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcflow.common import text
from mcflow.common.errors import McflowError
from mcflow.common.text import decode, read_bytes, read_text

SAMPLE = "# ν in µHz\nl n\n1 20\n"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "sample"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_every_encoding_gives_the_same_text(file, encoding, line_end, pack):
    file.write_bytes(pack(SAMPLE.replace("\n", line_end).encode(encoding)))
    assert read_text(file) == SAMPLE


def test_a_legacy_code_page_is_read(file):
    file.write_bytes("# µHz, Côte d'Azur\n1 20\n\x1a".encode("cp1252"))
    assert read_text(file) == "# µHz, Côte d'Azur\n1 20\n"


@given(st.binary(max_size=64))
def test_any_bytes_give_clean_text_or_a_message(data):
    try:
        decoded = decode(data, "sample")
    except McflowError as error:
        assert str(error).startswith("sample: not a text file")
    else:
        assert not set(decoded) & set("\0\r\ufeff")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(SAMPLE.encode())[:-9], "cut off"),
        (gzip.compress(SAMPLE.encode())[:-8] + bytes(8), "damaged"),
        (bz2.compress(SAMPLE.encode()), "bzip2"),
        (b"PK\x03\x04sheet", "spreadsheet"),
        (bytes(range(256)), "binary"),
        (SAMPLE.encode("utf-16")[:-1], "UTF-16 that is damaged"),
    ],
    ids=["cut gzip", "bad checksum", "bzip2", "zip", "binary", "cut utf-16"],
)
def test_what_is_not_text_is_refused_with_the_cause(file, content, cause):
    file.write_bytes(content)
    with pytest.raises(McflowError, match=f"sample: .*{cause}"):
        read_text(file)


def test_what_is_not_a_file_is_refused_with_the_cause(tmp_path, file):
    with pytest.raises(McflowError, match="sample: no such file"):
        read_bytes(file)
    with pytest.raises(McflowError, match="a folder"):
        read_bytes(tmp_path)
    file.touch()
    with pytest.raises(McflowError, match="cannot be read: Not a directory"):
        read_bytes(file / "below")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_limit_is_on_the_unzipped_size(file, monkeypatch, pack):
    monkeypatch.setattr(text, "MAX_BYTES", 2**20)
    file.write_bytes(pack(bytes(2**20)))
    assert len(read_bytes(file)) == 2**20
    file.write_bytes(pack(bytes(2**20 + 1)))
    with pytest.raises(McflowError, match="limit of 1 MiB"):
        read_bytes(file)


def test_an_oversized_gzip_is_refused_before_its_end_is_reached(file, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 2**20)
    file.write_bytes(gzip.compress(bytes(2**23))[:-20])
    with pytest.raises(McflowError, match="limit of 1 MiB"):
        read_bytes(file)


def test_a_stray_byte_leaves_the_rest_of_utf8_intact():
    assert decode("µHz ".encode() + b"caf\xe9", "sample") == "µHz café"
