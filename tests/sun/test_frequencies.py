"""Tables of mean frequencies, however they are saved."""

import gzip
from functools import partial

import numpy as np
import pytest

from mcflow import McflowError
from mcflow.study.inputs.consistency import frequencies_of
from mcflow.sun.frequencies import read_frequencies
from mcflow.sun.models.loading import load_model
from mcflow.sun.oscillations.kernels import available_kernels, structure_kernels

ROWS = [(0, 12, 1822.2, 0.01), (2, 15, 2352.2, 0.02), (20, 10, 2416.5, 0.03), (60, 5, 2076.0, 0.04)]


def expected(l, n):
    return frequencies_of(available_kernels(partial(structure_kernels, load_model(None)), l, n), l, n)


def text(header, form, rows=ROWS):
    return header + "".join(form.format(*row, *(each / 1e3 for each in row[2:])) + "\n" for row in rows)


def read(folder, content, **options):
    (folder / "modes.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_frequencies(folder / "modes.txt", expected, **options)


@pytest.mark.parametrize(
    "content",
    [
        text("n l nu dnu\n", "{1} {0} {2} {3}"),
        text("#  l  n  freq  error\n#  mHz  mHz\n", "{0} {1} {4} {5}"),
        text("Degree,Order,Frequency (mHz),Sigma (µHz)\n", "{0},{1},{4},{3}").encode("utf-16"),
        text("l;n;nu;error\n", "{0};{1};{2};{3}").replace(".", ",").replace("\n", "\r\n"),
        text("l n nu nu_err a1 a1_err\n", "{0} {1} {2} {3} 440 1"),
        text("# order, degree, frequency, error (symmetric), flag\n", "{1} {0} {2} {3} 1"),
        text("degree (l) order (n) nu (observed) error (1 sigma)\n", "{0} {1} {2} {3}"),
        text("# l, n, nu [mHz] (corrected), error (mHz, formal)\n", "{0} {1} {4} {5}"),
        text("l,n,Observed frequency,1-sigma error (mHz) (scaled)\n", "{0},{1},{2},{5}"),
        text("l n nu(old) nu error\n", "{0} {1} 999 {2} {3}"),
        text("l n m nu error\n", "{0} {1} 0 {2} {3}"),
        gzip.compress(text("", "{0} {1} {2} {3}").encode(), mtime=0),
        text("", "{1} {0} {2} {3}").replace("\n", "\r"),
        text("", "{0} {1} {2} 1 1 1 0 {3} 1 1 1 0" + " 0" * 12),  # Stanford's, with no splittings
    ],
)
def test_the_same_modes_in_any_form(tmp_path, content):
    found = read(tmp_path, content)
    assert np.transpose([found.l, found.n, found.frequency, found.error]) == pytest.approx(np.array(ROWS))


def test_a_row_to_each_m_gives_the_multiplets_mean_frequencies(tmp_path):
    rows = [(l, n, m, nu + 0.435 * m, error) for l, n, nu, error in ROWS[:3] for m in range(-l, l + 1)]
    rows.append((60, 5, 7, 2079.0, 0.04))
    modes = read(tmp_path, "l n m nu dnu\n" + "".join("{} {} {} {:.4f} {}\n".format(*row) for row in rows))
    assert modes.l.tolist() == [0, 2, 20, 60]
    assert modes.frequency == pytest.approx([1822.2, 2352.2, 2416.5, 0], abs=1e-6)
    assert modes.error == pytest.approx([0.01, 0.02 / np.sqrt(5), 0.03 / np.sqrt(41), 0])
    assert "Another 1 have too few components" in modes.notes[0]


def test_columns_can_be_numbered(tmp_path):
    columns = {"l": 2, "n": 3, "frequency": 5, "frequency_error": 4}
    found = read(tmp_path, text("", "7 {0} {1} {3} {2}"), columns=columns)
    assert (found.l[2], found.frequency[2], found.error[2]) == pytest.approx((20, 2416.5, 0.03))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text("", "{0} {1} {4} {5}"), "l cannot be told from n.*Neither fits"),
        ("10 10 2049 0.1\n12 12 2430 0.1\n", "l cannot be told from n.*Both fit"),
        (text("", "{0} {1} {2} {3} 7"), "5 columns without a header"),
        (text("l n nu E\n", "{0} {1} {2} {3}"), "line 1: no column for frequency_error"),
        (text("nu l\n", "{2} {0}"), "only two columns"),
        (text("", "{2}"), "only one column"),
        (text("l n nu error(relative)\n", "{0} {1} {2} {3}"), "no column for frequency_error"),
        (text("l n nu error (2 sigma)\n", "{0} {1} {2} {3}"), "no column for frequency_error"),
        (
            text("l n nu error (lower) error (upper)\n", "{0} {1} {2} {3} {3}"),
            "no column for frequency_error",
        ),
        (text("l n nu error (formal) error (total)\n", "{0} {1} {2} {3} {3}"), "4 and 5 could both be"),
        (text("l n nu error\n", "{0} {1} {2} -{3}"), "line 2: .*negative"),
        (text("l n nu error\n", "{0} {1} {2} 0"), "no frequency is determined"),
        (text("l n nu error\n", "{0} {1} {2} {3}", ROWS + ROWS[:1]), "line 6: .*l = 0, n = 12"),
    ],
)
def test_what_is_not_certain_is_refused(tmp_path, content, cause):
    with pytest.raises(McflowError, match=f"modes.txt.*{cause}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("name", "skipped", "columns"),
    [
        ("splittings/hmi.360d.6328.36", 0, (0, 1, 2, 7)),
        ("splittings/m181q.1216", 0, (0, 1, 2, 7)),
        ("frequencies/BiSON-MDI.dat", 1, (1, 0, 2, 3)),
        ("frequencies/SolarFreq_MDI.txt", 0, (0, 1, 2, 3)),
    ],
)
def test_real_files(shared, name, skipped, columns):
    found = read_frequencies(shared / "data" / name, expected)
    table = np.loadtxt(shared / "data" / name, skiprows=skipped, usecols=columns)
    np.testing.assert_allclose([found.l, found.n, found.frequency, found.error], table.T, rtol=1e-12)
