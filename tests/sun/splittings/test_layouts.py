"""Formats without a header, from real files and from real numbers laid out in the other ways."""

import gzip

import numpy as np
import pytest

from mcflow.common.errors import McflowError
from mcflow.sun.splittings import read_splittings


def text_of(array):
    return "".join(" ".join(f"{value:.10g}" for value in row) + "\n" for row in array)


def stanford(raw, count):
    return np.hstack([raw[:, : 12 + count], raw[:, 48 : 48 + count]])


def asymmetric(raw, count):
    return np.insert(stanford(raw, count), [7, 12], [-0.04, 0.45], axis=1)


def lowl(raw, offset=31.7):
    listing = np.hstack([raw[:, [1, 0, 2, 7]], raw[:, 12:22], raw[:, 48:58]])
    listing[:, 4] -= offset
    return listing


@pytest.fixture(scope="module")
def raw(hmi_path):
    return np.loadtxt(hmi_path)[30::25]


def assert_holds(splittings, raw, count):
    np.testing.assert_array_equal(np.c_[splittings.l, splittings.n, splittings.frequency], raw[:, :3])
    np.testing.assert_allclose(splittings.coefficients, raw[:, 12 : 12 + count], rtol=1e-12)
    np.testing.assert_allclose(splittings.errors, raw[:, 48 : 48 + count], rtol=1e-12)


def test_every_real_file_reads_as_numpy_reads_it(shared):
    paths = [path for path in (shared / "data/splittings").rglob("*") if path.is_file()]
    assert len(paths) == 23
    for path in paths:
        splittings, expected = read_splittings(path), np.loadtxt(path)
        values, errors = np.hsplit(expected[:, 12:], 2)
        assert (splittings.format, splittings.notes) == ("stanford", ())
        np.testing.assert_array_equal(splittings.coefficients, np.where(errors > 0, values, 0))
        np.testing.assert_array_equal(splittings.errors, errors)
        np.testing.assert_array_equal(splittings.line, np.arange(len(expected)) + 1)


@pytest.mark.parametrize("count", [1, 5, 6, 7, 18, 19, 36])
@pytest.mark.parametrize(("name", "layout"), [("stanford", stanford), ("stanford-asymmetric", asymmetric)])
def test_symmetric_and_asymmetric_fits_are_told_apart(read, raw, name, layout, count):
    for format in ("auto", name):
        splittings = read(text_of(layout(raw, count)), format=format)
        assert splittings.format == name
        assert_holds(splittings, raw, count)


def test_lowl_is_made_sidereal(read, raw):
    splittings = read(text_of(lowl(raw)))
    assert splittings.format == "lowl"
    assert_holds(splittings, raw, 10)
    assert "31.7 nHz was added" in splittings.notes[0]


def test_a_sidereal_lowl_listing_is_not_converted_twice(read, raw):
    with pytest.raises(McflowError, match="looks sidereal"):
        read(text_of(lowl(raw, offset=0)))
    assert_holds(read(text_of(lowl(raw, offset=0)), frame="sidereal"), raw, 10)


def test_any_three_rows_are_enough_to_tell_the_format(read, mdi_lines, raw):
    for start in [*range(0, 60, 3), *range(60, 2100, 150)]:
        assert read("\n".join(mdi_lines[start : start + 3])).format == "stanford"
    for start in range(0, len(raw) - 3, 5):
        assert read(text_of(lowl(raw[start : start + 3]))).format == "lowl"


@pytest.mark.parametrize(
    ("layout", "format", "cause"),
    [
        (lambda raw: asymmetric(raw, 6), "stanford", "column 15, as 'stanford-asymmetric'"),
        (lowl, "stanford", "column 5, as 'lowl'"),
        (lambda raw: stanford(raw, 6), "lowl", "column 13, as 'stanford'"),
        (lambda raw: raw, "lowl", "84 columns, but the format 'lowl' has 24"),
        (lambda raw: np.abs(lowl(raw)) + 440 * np.eye(24)[12], "auto", "cannot tell the format"),
        (lambda raw: raw[:, :9], "auto", "cannot tell the format of 9 columns"),
        (lambda raw: raw[raw[:, 0] < 150][:, [1, 0, *range(2, 84)]], "auto", "l and n look swapped"),
    ],
)
def test_a_doubtful_layout_is_refused(read, raw, layout, format, cause):
    with pytest.raises(McflowError, match=cause):
        read(text_of(layout(raw)), format=format)


def test_a_header_that_disagrees_with_a_layout_is_not_overruled(read, raw):
    names = ["n", "l", "nu", "dnu", *(f"{kind}{j}" for j in range(1, 11) for kind in "aq")]
    with pytest.raises(McflowError, match="no column for a1_error"):
        read(" ".join(names) + "\n" + text_of(lowl(raw)))


def test_units_and_frames_are_refused_until_stated(read, raw):
    micro, synodic = raw.copy(), raw.copy()
    micro[:, 12:] /= 1e3
    synodic[:, 12] -= 31.7
    with pytest.raises(McflowError, match=r"line 1 onwards.*look like µHz"):
        read(text_of(micro))
    with pytest.raises(McflowError, match=r"line 1 onwards.*look synodic"):
        read(text_of(synodic))
    with pytest.raises(McflowError, match="nHz taken for µHz"):
        read(text_of(raw), unit="uHz")
    assert_holds(read(text_of(micro), unit="uHz"), raw, 36)
    assert_holds(read(text_of(synodic), frame="synodic"), raw, 36)
    assert_holds(read(text_of(synodic), frame="sidereal"), synodic, 36)
    assert_holds(read(text_of(micro), unit="nHz"), micro, 36)


def delimited(text, delimiter):
    return "".join(delimiter.join(line.split()) + "\n" for line in text.splitlines())


VARIANTS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "tabs": lambda text: delimited(text, "\t"),
    "commas": lambda text: delimited(text, ","),
    "trailing commas": lambda text: delimited(text, ",").replace("\n", ",\n"),
    "semicolons": lambda text: delimited(text, ";").replace(".", ","),
    "decimal commas": lambda text: text.replace(".", ","),
    "fortran": lambda text: text.replace("E", "D"),
    "lower case": lambda text: text.replace("E", "d"),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n \n"),
    "comments": lambda text: "# 1 2 3 4\n! day 1216\n" + text.replace("\n", " # checked, 1996\n"),
    "title": lambda text: "MDI modes of 1996 05 01, 72 days\n" + text,
    "loose header": lambda text: "# l n nu amp fwhm back x errors a1...a6 errors\n" + text,
    "stripped": str.strip,
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_give_the_same_numbers(read, mdi_lines, variant):
    text = "\n".join(mdi_lines[::40]) + "\n"
    assert read(VARIANTS[variant](text)).digest == read(text).digest


def test_only_the_digest_ignores_spelling(read, mdi_lines):
    text = "\n".join(mdi_lines[100:110]) + "\n"
    clean = read(text)
    assert read(gzip.compress(text.encode())).sha256 == clean.sha256
    assert read(text.replace("\n", "\r\n")).sha256 != clean.sha256
    assert read(text.replace(mdi_lines[100].split()[12], "440.5")).digest != clean.digest


def test_a_file_cut_anywhere_in_its_last_row_is_refused(read, hmi_path):
    text = "\n".join(hmi_path.read_text().splitlines()[-12:])
    start = text.rindex("\n") + 1
    for end in [*range(start + 2, len(text) - 15, 37), *range(len(text) - 15, len(text))]:
        with pytest.raises(McflowError, match=r"data\.txt, line 12: the row is cut off"):
            read(text[:end])
    assert len(read(text).l) == 12


@pytest.mark.parametrize("name", ["modelS.fgong", "mesa.fgong", "modelS.amdl", "solar.mesa"])
def test_a_model_given_as_data_is_named(shared, name):
    with pytest.raises(McflowError, match=rf"{name}: a solar model.*swapped"):
        read_splittings(shared / "data/models" / name)
