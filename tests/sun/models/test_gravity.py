"""One star, Model S, in other constants: M, ρ and P times k, and G over k. Its frequencies are the same."""

import numpy as np
import pytest
from tomso import adipls, fgong

from mcflow import McflowError
from mcflow.sun.models.loading import load_model

AARHUS_G = 6.67232e-8
ESTA = 1.98919 / 1.989


@pytest.fixture(scope="module")
def model_s(shared):
    return load_model(shared / "data/models/modelS.fgong")


def scaled_fgong(shared, k):
    star = fgong.load_fgong(str(shared / "data/models/modelS.fgong"))
    star.glob[0] *= k
    star.var[:, 3:5] *= k
    return star


def write_fgong(shared, path, k):
    scaled_fgong(shared, k).to_file(str(path))


def write_amdl(shared, path, k):
    star = adipls.load_amdl(str(shared / "data/models/modelS.amdl"))
    star.D = star.D * [k, 1, k, k, 1, 1, 1, 1]
    star.to_file(str(path))


def write_gyre(shared, path, k):
    star = scaled_fgong(shared, k)
    rows = np.ones((len(star.r), 19))
    rows[:, [1, 2, 4, 6, 9]] = np.transpose([star.r, star.m, star.P, star.rho, star.Gamma_1])[::-1]
    np.savetxt(path, rows, header=f"{len(rows)} {star.M:.12e} {star.R:.12e} 1.0e+33 101", comments="")


def write_table(shared, path, k):
    rows = np.loadtxt(shared / "data/more/modelS-table.txt") * [1, 1, k, k, 1, 1]
    np.savetxt(path, rows, header="r/R c rho p Gamma_1 T")


@pytest.mark.parametrize("write", [write_fgong, write_amdl, write_gyre])
@pytest.mark.parametrize("k", [1, ESTA, 0.9996])
def test_g_is_derived_and_the_star_is_the_same(shared, model_s, tmp_path, write, k):
    write(shared, tmp_path / "star", k)
    model = load_model(tmp_path / "star")
    assert model.gravitational_constant * k / AARHUS_G == pytest.approx(1, abs=2e-7)
    assert model.frequency_unit == pytest.approx(model_s.frequency_unit, rel=2e-7)
    np.testing.assert_allclose(model.sound_speed, model_s.sound_speed, rtol=2e-6)
    assert not model.doubts


def test_g_is_derived_for_a_star_without_the_suns_gm(shared, tmp_path):
    star = scaled_fgong(shared, 1.0005)
    star.var[:, 3] *= 1.0007  # the pressure goes as G
    star.to_file(str(tmp_path / "star"))
    derived = load_model(tmp_path / "star").gravitational_constant
    assert derived / (AARHUS_G / 1.0005 * 1.0007) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "g", "digest"),
    [
        ("models/modelS.fgong", AARHUS_G, "9c771d659d20"),
        ("models/modelS.amdl", AARHUS_G, "63629d4eccfd"),
        ("more/modelS-big-endian.amdl", AARHUS_G, "2620adb55316"),
        ("models/mesa.fgong", 6.67428e-8, "74cbedfdb5a6"),
    ],
)
def test_real_models_keep_the_g_and_the_digest_of_released_stores(shared, name, g, digest):
    model = load_model(shared / "data" / name)
    assert (model.gravitational_constant, model.digest[:12], model.doubts) == (g, digest, ())


def test_a_mesa_profile_tells_g_by_its_own_equation(shared):
    model = load_model(shared / "data/models/low-metallicity.profile.gz", 6.6741e-8)
    assert "the file gives 6.6743e-08" in model.doubts[0]


@pytest.mark.parametrize("k", [1, ESTA])
def test_a_table_over_r_by_r_says_what_it_assumes_and_takes_the_users_g(shared, model_s, tmp_path, k):
    write_table(shared, tmp_path / "table", k)
    assumed, given = load_model(tmp_path / "table"), load_model(tmp_path / "table", AARHUS_G / k)
    assert "assumes that the star has the Sun's GM" in assumed.doubts[0]
    assert "model.gravitational_constant" in assumed.doubts[0]
    assert not given.doubts
    assert [assumed.frequency_unit, given.frequency_unit] == pytest.approx([model_s.frequency_unit] * 2, 1e-5)


def test_a_coarse_model_says_that_g_is_assumed(shared):
    assumed, given = (load_model(shared / "data/models/solar.mesa", g) for g in ("auto", 6.67428e-8))
    assert "G is taken as 6.6743e-08, which is assumed" in assumed.doubts[0]
    assert not given.doubts
    assert given.digest != assumed.digest
    assert given.oscillation_digest != assumed.oscillation_digest


def test_the_built_in_sun_takes_no_g():
    with pytest.raises(McflowError, match="is for a model in a file"):
        load_model(None, AARHUS_G)


@pytest.mark.parametrize("version", [200, 300])
def test_an_old_fgong_file_keeps_its_composition(shared, tmp_path, version):
    star = scaled_fgong(shared, 1)
    star.var[:, 16] = star.R - star.r  # where version 210 has Z
    star.ivers = version
    star.to_file(str(tmp_path / "star"))
    hydrogen = star.var[::-1, 5]
    np.testing.assert_allclose(load_model(tmp_path / "star").molecular_weight, 4 / (3 + 5 * hydrogen))
