"""The same star in other formats gives the same modes."""

import gzip

import h5py
import numpy as np
import pytest

from mcflow import McflowError
from mcflow.sun.models.loading import load_model
from mcflow.sun.models.model import SOLAR_RADIUS
from mcflow.sun.oscillations.kernels import model_kernels

L, N = [1, 20, 60, 200], [20, 10, 5, 1]


def frequencies(path):
    return model_kernels(load_model(path), L, N).frequency


@pytest.mark.parametrize(
    ("name", "control", "within"),
    [
        ("inputs/big-endian.amdl", "inputs/control-little-endian.amdl", 0),
        ("data/more/modelS-big-endian.amdl", "data/models/modelS.amdl", 1e-5),
        ("inputs/version-120.gyre", "inputs/control-v101.gyre", 0),
        ("inputs/model.gsm", "inputs/control-v101.gyre", 1e-7),
        ("data/more/mesa.gsm", "data/more/mesa.gyre", 1e-12),
        ("inputs/plain-model-table.txt", "inputs/control-v101.gyre", 5e-4),
        ("data/more/modelS-table.txt", "data/models/modelS.fgong", 5e-4),
        ("data/more/mesa.profile.gz", "data/more/mesa.gyre", 3e-3),  # the profile has no atmosphere
    ],
)
def test_real_files(shared, name, control, within):
    assert frequencies(shared / name) == pytest.approx(frequencies(shared / control), rel=within, abs=0)


@pytest.fixture(scope="module")
def sun():
    """The built-in Sun's r/R, ρ, P and Γ₁, in cgs units."""
    model, mass, g = load_model(None), 1.98841e33, 6.6743e-8
    return (
        model.x,
        model.density * mass / SOLAR_RADIUS**3,
        model.pressure * g * mass**2 / SOLAR_RADIUS**4,
        model.gamma1,
    )


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("r/R,rho,p,Gamma_1", lambda x, rho, p, g1: (x, rho, p, g1)),
        (
            "# The columns: X Radius Density Pressure gamma1",
            lambda x, rho, p, g1: (0 * x, x * SOLAR_RADIUS, rho, p, g1),
        ),
        ("x logRho c (km/s) Γ₁", lambda x, rho, p, g1: (x, np.log10(rho), np.sqrt(g1 * p / rho) / 1e5, g1)),
        (
            "r [m] rho [kg/m^3] P [Pa] cs [m/s]",
            lambda x, rho, p, g1: (x * SOLAR_RADIUS / 100, rho * 1e3, p / 10, np.sqrt(g1 * p / rho) / 100),
        ),
    ],
)
def test_a_plain_table_may_have_any_sufficient_columns(sun, tmp_path, header, columns):
    delimiter = "," if "," in header else " "
    np.savetxt(
        tmp_path / "sun.txt",
        np.transpose(columns(*sun)),
        delimiter=delimiter,
        header=header,
        comments="",
        encoding="utf-8",
    )
    assert frequencies(tmp_path / "sun.txt") == pytest.approx(frequencies(None), rel=2e-4)


REALS = " 1.000000000000E+00" * 5 + "\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "CESAM\nb\nc\nd\n  2 H1 He4\n      1000        15        22         2        -1\n" + REALS,
            "OSC model.*FGONG",
        ),
        ("         1      2482         5\n" + REALS, "famdl.*form-amdl"),
        ("! note\n  version_number 'r23'\n  n_shells  800\n", "saved MESA model"),
        ("1 2\nversion burn\n1 2\n\n1 2\nmodel_number star_age\n1 2\n", "MESA history"),
        ("SIMPLE  =    T\0\0\0", "FITS"),
        ("r rho T p\n0 1 1 1\n1 1 1 1\n", "line 1: a model needs the columns r and rho, and two of"),
        ("r rho p c\n0 1 1 1\n1 -1 1 1\n", "line 3: the radius, density and pressure must be positive"),
        ("r rho p c\n0 1 1 1\n0.5 1 1 1\n1 1 1\n", "line 4: 3 numbers"),
    ],
)
def test_other_files_are_named_with_a_way_on(tmp_path, text, message):
    (tmp_path / "star").write_text(text)
    with pytest.raises(McflowError, match=message):
        load_model(tmp_path / "star")


def test_incomplete_files_of_mesa_are_refused(shared, tmp_path):
    lines = gzip.decompress((shared / "data/more/mesa.profile.gz").read_bytes()).splitlines(keepends=True)
    (tmp_path / "profile").write_bytes(b"".join(lines[:400]))
    with pytest.raises(McflowError, match=r"line 400: the file is cut off\. It has 394 of 559 zones"):
        load_model(tmp_path / "profile")
    with h5py.File(tmp_path / "mode.h5", "w") as file:
        file["rho"] = np.ones(200)
    with pytest.raises(McflowError, match="not a GSM model: it lacks M_star, R_star, r, M_r, P, Gamma_1"):
        load_model(tmp_path / "mode.h5")
