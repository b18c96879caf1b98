import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tomso import adipls, fgong, gyre

from mcflow.common.errors import McflowError
from mcflow.sun.fortran import FortranNumbers
from mcflow.sun.models.loading import load_model

TOMSO = {
    "modelS.fgong": lambda path: fgong.load_fgong(path, G=6.67232e-8),
    "modelS.amdl": lambda path: adipls.load_amdl(path, G=6.67232e-8),
    "mesa.fgong": fgong.load_fgong,
    "solar.mesa": gyre.load_gyre,
}
VARIANTS = {
    "gzip": gzip.compress,
    "byte-order mark": lambda data: data.decode().encode("utf-8-sig"),
    "UTF-16": lambda data: data.decode().encode("utf-16"),
    "CRLF": lambda data: data.replace(b"\n", b"\r\n"),
    "D exponents": lambda data: data.replace(b"E+", b"D+").replace(b"E-", b"d-"),
    "blank lines": lambda data: b"\n" + data + b"\n\n",
}


@pytest.fixture
def models(shared):
    return shared / "data/models"


@pytest.fixture
def load(tmp_path):
    def load(data):
        (tmp_path / "star").write_bytes(data)
        return load_model(tmp_path / "star")

    return load


@pytest.mark.parametrize("name", TOMSO)
def test_models_are_read_as_tomso_reads_them(models, load, name):
    model, theirs = load(gzip.compress((models / name).read_bytes())), TOMSO[name](str(models / name))
    outwards = np.argsort(theirs.x)
    speed_unit = 2e-6 * np.pi * model.frequency_unit * theirs.R
    assert (model.name, model.builtin) == ("star", False)
    assert speed_unit**2 == pytest.approx(theirs.G * theirs.M / theirs.R, rel=1e-12)
    np.testing.assert_allclose(model.x, theirs.x[outwards], atol=1e-12)
    np.testing.assert_allclose(model.sound_speed * speed_unit, theirs.cs[outwards], rtol=1e-12)


@pytest.mark.parametrize("name", ["mesa.fgong", "solar.mesa"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_packing_and_spelling_change_nothing(models, load, name, variant):
    clean, model = load_model(models / name), load(VARIANTS[variant]((models / name).read_bytes()))
    assert model.digest == clean.digest
    assert np.array_equal(model.density, clean.density)


def test_a_stated_g_is_used_and_changes_the_digest(models, load):
    data = (models / "mesa.fgong").read_bytes()
    clean, model = load(data), load(data.replace(b"6.674280000E-08", b"6.670000000E-08"))
    assert (model.frequency_unit / clean.frequency_unit) ** 2 == pytest.approx(6.67 / 6.67428, rel=1e-12)
    assert model.digest != clean.digest


def test_the_wide_fgong_format_and_a_model_without_its_centre(models, tmp_path):
    theirs = fgong.load_fgong(str(models / "mesa.fgong"))
    fgong.FGONG(theirs.glob, theirs.var[:-1], ivers=1300).to_file(str(tmp_path / "wide"))
    clean, model = load_model(models / "mesa.fgong"), load_model(tmp_path / "wide")
    assert np.array_equal(model.x, clean.x)
    np.testing.assert_allclose(model.density, clean.density, rtol=1e-3)


def test_the_older_gyre_format(models, tmp_path):
    header = (models / "solar.mesa").read_text().split()[:4]
    table = np.loadtxt(models / "solar.mesa", skiprows=1)
    table[:, 2] /= np.maximum(float(header[1]) - table[:, 2], 1)
    np.savetxt(tmp_path / "old", table, header=" ".join([*header, "19"]), comments="")
    np.testing.assert_allclose(load_model(tmp_path / "old").mass, load_model(models / "solar.mesa").mass)


@pytest.mark.parametrize("name", TOMSO)
@pytest.mark.parametrize("kept", [0.01, 0.5, 0.999])
def test_a_cut_off_model_is_refused(models, load, name, kept):
    data = (models / name).read_bytes()
    with pytest.raises(McflowError, match=r"star, (line|record) \d+: .*(cut off|expected numbers)"):
        load(data[: int(kept * len(data))])


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        (6, "NaN", "line 301: the density is nan"),
        (6, "-1.0E+00", "line 301: the density is -1"),
        (4, "0.0E+00", "line 301: the pressure is 0"),
        (4, "1.0E+05", "line 301: the model is out of hydrostatic equilibrium"),
        (9, "0.5E+00", "line 301: Γ₁ is 0.5"),
        (2, "-1.0E+33", "line 301: m/M is -0.5"),
        (1, "1.0E+03", "line 301: the radius is 1000"),
        (6, "********", "line 301: expected numbers"),
        (6, "", "line 301: 18 numbers, where other rows have 19"),
    ],
)
def test_an_unphysical_value_is_named_with_its_line(models, load, column, value, message):
    rows = [line.split() for line in (models / "solar.mesa").read_text().splitlines()]
    rows[300][column] = value
    with pytest.raises(McflowError, match=message):
        load("\n".join(map(" ".join, rows)).encode())


def test_a_fault_in_fgong_is_named_with_its_point(models, load):
    with pytest.raises(McflowError, match=r"point 1 \(from line 9\): the density is -1.29"):
        load((models / "mesa.fgong").read_bytes().replace(b" 1.297789227E-10", b"-1.297789227E-10"))


def test_an_envelope_model_is_refused(models, tmp_path):
    theirs = fgong.load_fgong(str(models / "mesa.fgong"))
    fgong.FGONG(theirs.glob, theirs.var[theirs.x > 0.5]).to_file(str(tmp_path / "envelope"))
    with pytest.raises(McflowError, match="must run from the centre to the surface"):
        load_model(tmp_path / "envelope")


@pytest.mark.parametrize("name", ["m181q.1216", "hmi-72d/hmi.6328.36.gz"])
def test_a_table_of_splittings_looks_swapped(shared, name):
    with pytest.raises(McflowError, match="model and the data file look swapped"):
        load_model(shared / "data/splittings" / name)


@pytest.mark.parametrize(
    ("data", "message"), [(b"", "empty"), (b"hello\n", "not a solar model"), (bytes(range(256)), "FGONG")]
)
def test_other_files_are_refused(load, data, message):
    with pytest.raises(McflowError, match=message):
        load(data)


@given(values=st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=6))
def test_touching_fields_and_long_exponents(values):
    fields = [f"{value: .9E}" for value in values]
    line = "".join(field.replace("E", "") if len(field) > 16 else field for field in fields)
    assert FortranNumbers("file", [line], 0).values.tolist() == list(map(float, fields))
