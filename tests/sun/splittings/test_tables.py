"""Tables with named or numbered columns."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mcflow.common.errors import McflowError
from mcflow.sun.splittings import combine, quantities, table

HEADER = "l,n,nu,a1,e_a1,a3,e_a3\n"
ROWS = (
    "2,15,2352.25,433.5,12.5,5.5,9.5\n20,10,2270.5,438.25,1.5,13.75,1.25\n60,7,2480.75,442.5,0.25,22.5,0.5\n"
)
CLEAN = HEADER + ROWS
NUMBERED = {"l": 1, "n": 2, "frequency": 3, "a1": 4, "a1_error": 5, "a3": 6, "e_a3": "7"}
reuses_the_file = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def test_a_table_is_read(read):
    splittings = read("Title\n" + CLEAN)
    assert splittings.format == "table"
    assert splittings.l.tolist() == [2, 20, 60]
    assert splittings.n.tolist() == [15, 10, 7]
    assert splittings.line.tolist() == [3, 4, 5]
    assert splittings.frequency.tolist() == [2352.25, 2270.5, 2480.75]
    assert splittings.coefficients.tolist() == [[433.5, 0, 5.5], [438.25, 0, 13.75], [442.5, 0, 22.5]]
    assert splittings.errors.tolist() == [[12.5, 0, 9.5], [1.5, 0, 1.25], [0.25, 0, 0.5]]


@pytest.mark.parametrize(
    "text",
    [
        "ELL,Order,FREQ,A1,SIGMA_A1,A3,A3_ERR\n" + ROWS,
        "degree,n,frequency (µHz),a1 (nHz),da1 [nHz],a3_nHz,sa3\n" + ROWS,
        "ℓ,n,ν/μHz,a₁,σ(a₁),a_3,err_a3\n" + ROWS,
        "l,n,nu,a1,err,a3,err\n" + ROWS,
        "# Rows are l, n and so on\n# columns: l n nu a1 sig_a1 a3 sig_a3\n# end\n" + ROWS.replace(",", "  "),
        "l n nu (uHz) a1 (nHz) e_a1 (nHz) a3 e_a3\n-----\n" + ROWS.replace(",", " "),
        'l n nu a1 "a1 error" a3 "a3 error"\n' + ROWS.replace(",", "\t"),
        "HMI 2010,,,,,,\n,,,,,,\n" + HEADER + ",,uHz,nHz,nHz,nHz,nHz\n" + ROWS + ",,,,,,\n",
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", ", "),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("2352.25", '"2,352.25"').replace("433.5", '"4.335D+02"'),
        "".join(
            f"{line},{note}\n" for line, note in zip(CLEAN.split(), ["note", "#1", '"a, b"', ""], strict=True)
        ),
        "".join(f"{index},{line}\n" for line, index in zip(CLEAN.split(), ["", 0, 1, 2], strict=True)),
        CLEAN.strip(),
    ],
)
def test_other_spellings_give_the_same_numbers(read, text):
    assert read(text).digest == read(CLEAN).digest


@reuses_the_file
@given(st.permutations(range(7)), st.sampled_from([",", ";", "\t", " ", " | "]), st.sampled_from(["", '"']))
def test_column_order_delimiter_and_quotes_do_not_matter(read, order, delimiter, quote):
    rows = [line.split(",") for line in CLEAN.split()]
    text = "".join(delimiter.join(quote + row[i] + quote for i in order) + "\n" for row in rows)
    assert read(text).digest == read(CLEAN).digest


@reuses_the_file
@given(st.integers(0, len(CLEAN) - 1), st.text('0123456789 ,;"-.eNa\t', max_size=3))
def test_a_damaged_table_is_refused_or_keeps_every_row(read, place, damage):
    try:
        splittings = read(CLEAN[:place] + damage + CLEAN[place + 1 :])
    except McflowError as error:
        assert "data.txt" in str(error)
    else:
        assert len(splittings.l) == 3


def test_units_in_the_header_convert(read):
    text = "l,n,nu (mHz),a1 (µHz),e_a1,a3,e_a3 (nHz)\n20,10,2.2705,0.43825,0.0015,0.01375,1.25\n"
    splittings = read(text)
    assert splittings.frequency == pytest.approx([2270.5])
    assert splittings.coefficients[0] == pytest.approx([438.25, 0, 13.75])
    assert splittings.errors[0] == pytest.approx([1.5, 0, 1.25])
    with pytest.raises(McflowError, match="the header gives another unit"):
        read(text, unit="nHz")


def test_columns_are_mapped_by_number_or_name(read):
    clean = read(CLEAN).digest
    assert read(ROWS, columns=NUMBERED).digest == clean
    assert read("l,n,nu,Rate,dRate,a3,e_a3\n" + ROWS, columns={"a1": "rate", "da1": "dRate"}).digest == clean
    ready = read(CLEAN, columns={"splitting": "a1", "sigma": 5})
    assert ready.ready
    assert ready.coefficients.tolist() == [[433.5], [438.25], [442.5]]


def test_an_unknown_column_is_reported(read):
    assert read(CLEAN.replace("nu", "nu (kHz)")).notes == ("These columns are ignored: nu (kHz).",)


def test_an_empty_pair_or_an_impossible_coefficient_is_not_determined(read):
    splittings = read(CLEAN + "1,20,2963.5,431.5,30.5,nan,nan\n30,9,2300.5,440.5,1.5,,\n")
    assert splittings.errors[3:].tolist() == [[30.5, 0, 0], [1.5, 0, 0]]


@pytest.mark.parametrize("l_max", [10, 40, 99, 300])
def test_real_ready_splittings_are_told_from_synodic_ones(read, hmi, l_max):
    for coefficients in (1, 3):
        real = combine(hmi, coefficients=coefficients, finite_degree=False, latitude=0, l_max=l_max)
        sidereal, synodic = (
            "l n splitting sigma\n"
            + "".join(
                f"{l} {n} {w - offset} {s}\n" for l, n, w, s in np.c_[real.l, real.n, real.value, real.sigma]
            )
            for offset in (0, 31.7)
        )
        np.testing.assert_array_equal(read(sidereal).coefficients[:, 0], real.value)
        with pytest.raises(McflowError, match="look synodic"):
            read(synodic)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",13.75,1.25", "", "line 3: the row is cut off: it ends at column 5"),
        (",5.5,9.5", "", "line 2: the row is cut off"),
        ("438.25", "438,25", "line 3: the row is too long"),
        ("60,7", "2,15", "line 4: the mode l = 2, n = 15 is repeated: it is also on line 2"),
        ("438.25", "NaN", r"line 3: a1 \(column 4\) is 'NaN': that is not a number"),
        ("438.25,1.5", "nan,nan", "line 3: a1 .* 'nan'"),
        ("2352.25", "#DIV/0!", "line 2: frequency .* '#DIV/0!'"),
        ("20,10", "#N/A,10", "line 3: l .* '#N/A'"),
        ("438.25", "", "line 3: a1 .* is empty"),
        ("438.25", "inf", "line 3: a1 .* infinite"),
        (",1.25", ",-1.25", "line 3: a3_error .* '-1.25': an error cannot be negative"),
        ("20,10", "20.5,10", "line 3: l .* whole number"),
        ("20,10", "-20,10", "line 3: l .* cannot be negative"),
        ("20,10", "9000,10", "line 3: l .* the limit is 5,000"),
        ("2270.5", "2.2705", "line 3: frequency .* between 10 and 20000 µHz"),
        (",4", ",-4", "opposite sign of m"),
        (",4", ",", "the Sun's to about 440"),
        ("e_a3", "remark", "line 1: no column for a3_error"),
        ("a3,e_a3", "ell,x", "line 1: columns 1 and 6 could both be l"),
        ("nu,", "", "line 1: the header has 6 names but the rows have 7"),
        (ROWS, "", "no table of numbers"),
        (CLEAN, "", "is empty"),
    ],
)
def test_a_mistake_is_named_with_its_line(read, old, new, message):
    with pytest.raises(McflowError, match=rf"data\.txt.*{message}"):
        read(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"spin": 1}}, "unknown name 'spin'"),
        ({"columns": {"a1": 8}}, "numbered 1 to 7"),
        ({"columns": {"a1": "rate"}}, "column called 'rate', but the header has: l, n"),
        ({"columns": {"l": 1, "n": 1}}, "twice"),
        ({"columns": {"l": 1}, "format": "lowl"}, "fixed columns"),
        ({"format": "gong"}, "must be one of auto, stanford"),
        ({"unit": "Hz"}, "must be one of nHz, uHz"),
    ],
)
def test_a_mistaken_option_is_named(read, options, message):
    with pytest.raises(McflowError, match=message):
        read(CLEAN, **options)


@pytest.mark.parametrize("spelling", ["{:.4f}", "{:.3E}"])
def test_a_number_cut_short_shows_in_a_fixed_format(read, spelling):
    text = "l n w err\n" + "\n".join(f"{l} 9 450 " + spelling.format(l / 80) for l in range(20, 26))
    assert len(read(text).l) == 6
    for cut in range(1, 5):
        with pytest.raises(McflowError, match="line 7: the row is cut off"):
            read(text[:-cut])


@pytest.mark.parametrize("errors", [("0.25", "0.35", "0.4"), ("9.87654e-05", "9.12345e-05", "0.000101149")])
def test_a_whole_last_number_needs_no_line_break(read, errors):
    text = "l n w err" + "".join(f"\n{20 + row} 9 450 {error}" for row, error in enumerate(errors))
    assert read(text).errors[-1, 0] == float(errors[-1])


@pytest.mark.parametrize(
    ("module", "limit", "value"),
    [
        (table, "MAX_LINES", 3),
        (table, "MAX_LINE_LENGTH", 30),
        (table, "MAX_FIELDS", 20),
        (quantities, "MAX_MODES", 2),
    ],
)
def test_limits_are_stated(read, monkeypatch, module, limit, value):
    monkeypatch.setattr(module, limit, value)
    with pytest.raises(McflowError, match=f"the limit of {value} "):
        read(CLEAN)


def test_twenty_thousand_modes_are_within_the_limits(read):
    rows = "".join(f"{l},{n},445,1\n" for l in range(1, 1001) for n in range(20))
    assert len(read("l,n,splitting,error\n" + rows).l) == 20_000
