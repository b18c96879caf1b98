"""MESA's profiles, with the columns and zones that its users choose."""

import gzip

import numpy as np
import pytest

from mcflow import McflowError
from mcflow.sun.models.loading import load_model
from mcflow.sun.oscillations.kernels import model_kernels

RSUN, MSUN = 6.9598e10, 1.9892e33
OTHERS = ("logRho", "logP", "csound")


@pytest.fixture(scope="module")
def profile(shared):
    """The lines of the header, and the columns by name."""
    lines = gzip.decompress((shared / "data/more/mesa.profile.gz").read_bytes()).decode().splitlines()
    column = dict(zip(lines[5].split(), np.loadtxt(lines[6:]).T, strict=True))
    radius = column["radius"] * RSUN
    column |= {"radius_cm": radius, "logR_cm": np.log10(radius), "radius_km": radius / 1e5, "x": column["h1"]}
    return lines[:4], column | {"mass_grams": column["mass"] * MSUN, "log_q": np.log10(column["q"])}


@pytest.fixture
def read(profile, tmp_path):
    def read(names, most=559):
        head, column = profile
        rows = np.floor(np.linspace(0, 558, most) + 0.5).astype(int)
        header = "\n".join([*head, " ".join(str(i + 1) for i in range(len(names))), " ".join(names)])
        table = np.transpose([column[name][rows] for name in names])
        np.savetxt(tmp_path / "profile.data", table, header=header, comments="")
        return load_model(tmp_path / "profile.data")

    return read


@pytest.mark.parametrize(
    "names",
    [
        ("zone", "x", "radius_cm", "mass"),
        ("zone", "logR_cm", "q"),
        ("radius_km", "mass_grams", "x"),
        ("logR", "zone", "log_q"),
    ],
)
def test_every_spelling_of_radius_and_mass_gives_the_same_star(read, names):
    found, expected = read([*names, *OTHERS]), read(["zone", "radius", "mass", *OTHERS])
    assert found.x == pytest.approx(expected.x, rel=1e-9)
    assert found.mass == pytest.approx(expected.mass, rel=1e-9)


@pytest.mark.parametrize(("most", "first"), [(400, "zone"), (200, "zone"), (200, "logT")])
def test_a_thinned_profile_has_the_modes_of_the_whole(read, most, first):
    thinned, whole = (
        model_kernels(read([first, "logR", "mass", *OTHERS], count), [1, 60], [20, 5]).frequency
        for count in (most, 559)
    )
    assert thinned == pytest.approx(whole, rel=1e-3)


@pytest.mark.parametrize(
    "names",
    [
        ("zone", "mass", "logR", "logT", "logRho", "logP", "x"),
        ("zone", "mass", "x", *OTHERS),
        ("zone", "logR", *OTHERS),
    ],
    ids=["the default columns", "hydrogen and no radius", "no mass"],
)
def test_a_missing_column_names_the_remedy(read, names):
    with pytest.raises(McflowError, match=r"line 6: .*needs the column.*profile_columns\.list"):
        read(names)
