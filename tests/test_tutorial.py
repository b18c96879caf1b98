"""The tutorial runs from its files to its figures, and what it finds is what others have published."""

import re
import shlex
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest

import mcflow
from mcflow.sun.splittings import epoch_of
from tests.support import page, run_examples, run_mcflow

pytestmark = pytest.mark.long

TEXT = page("guide/tutorial.md")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", TEXT, re.DOTALL)


def follow(scripts, folder):
    """Run the commands as a shell would. Returns all that they printed, and all that they said."""
    printed = said = ""
    for program, *words in map(shlex.split, "".join(scripts).splitlines()):
        assert program == "mcflow"
        with chdir(folder):
            done = run_mcflow(*(each for word in words for each in sorted(Path().glob(word)) or [word]))
        printed, said = printed + done.stdout, said + done.stderr
    return printed, said


@pytest.fixture(scope="module")
def folder(shared, tmp_path_factory):
    """After all the steps but the last, which needs SLURM. The files have the names of `mcflow fetch`."""
    folder = tmp_path_factory.mktemp("tutorial")
    (folder / "data").mkdir()
    (folder / "modelS.fgong").symlink_to(shared / "data/models/modelS.fgong")
    for source in shared.glob("data/**/hmi-72d*/hmi*"):
        (folder / f"data/hmi.72d.{epoch_of(source)}.36").symlink_to(source)
    (folder / "study.toml").write_text(blocks("toml")[0])
    (folder / "printed.txt").write_text(follow(blocks("sh")[:1], folder)[0], encoding="utf-8")
    for index, path in enumerate(sorted((folder / "data").iterdir())):
        if index % 4:  # these are enough for the maps
            path.unlink()
    follow(blocks("sh")[1:-1], folder)
    return folder


def test_it_gives_the_answer_and_the_figures_that_it_shows(folder):
    quoted, printed = (
        [float(each) for each in re.findall(r"0\.\d{3,}", words[words.index("From all the epochs") :])]
        for words in (blocks("text")[1], (folder / "printed.txt").read_text(encoding="utf-8"))
    )
    assert printed[: len(quoted)] == pytest.approx(quoted, abs=0.0011)
    assert all((folder / "figures" / name).exists() for name in re.findall(r"images/(\w+\.png)", TEXT))
    with chdir(folder):
        assert run_examples("guide/tutorial.md")["fit"].epoch.size == 41


def test_the_structure_is_as_it_shows_and_as_others_have_found(folder, shared):
    """Rhodes et al. (1997) give the sound speed, and Christensen-Dalsgaard et al. (1991) 0.713 ± 0.003."""
    quoted, printed = (
        [float(each) for each in re.findall(r"0\.\d{3,}", words[words.index("The peak under") :])]
        for words in (blocks("text")[2], run_mcflow("summary", folder / "results/structure.zarr").stdout)
    )
    assert printed[: len(quoted)] == pytest.approx(quoted, abs=0.0021)
    found = mcflow.open(folder / "results/structure.zarr")
    radius, theirs = np.loadtxt(shared / "data/structure/solar_csound.data", skiprows=10, usecols=(0, 4)).T
    miss = np.interp(radius, found.radius, found.sound_speed_difference) - theirs
    assert np.sqrt(np.mean(miss[(radius > 0.2) & (radius < 0.9)] ** 2)) < 6e-4
    assert abs(found.r_cz_fit - 0.713) < 0.003
    assert (found.status, found.attrs["cautions"]) == (0, "")
    for name in ("structure_kernels", "structure_residuals", "ledoux_discriminant"):
        assert (folder / f"figures/{name}.png").exists()


def test_its_study_grows_on_a_cluster(folder, slurm):
    (folder / "slurm.toml").write_text(f'{blocks("toml")[1]}interface = "lo"\n')
    fewer = blocks("sh")[-1].replace("realizations=5000", "realizations=600")
    assert "on 2 SLURM jobs of 2 workers; 3,000 are done already" in follow([fewer], folder)[1]


def test_the_tachocline_lies_where_others_have_found_it(folder):
    """Charbonneau et al. (1999) have 0.693 ± 0.003 at the equator, and a width of 0.039 ± 0.013."""
    series = mcflow.open(folder / "results/tachocline.zarr")
    assert abs(series.joint_r_c_fit[0] - 0.693) < 2 * np.hypot(series.joint_r_c_error[0], 0.003)
    assert series.joint_width_lower[1] < 0.039 + 0.013 and 0.039 - 0.013 < series.joint_width_upper[1] < 0.07
    assert series.joint_prolateness_fit > 2 * series.joint_prolateness_error
    assert ((series.error_correlation.sel(lag=2) < -0.05) & (series.error_variance < 1.3)).all()
    assert not series.attrs["cautions"]


def test_the_map_is_the_published_one_and_shows_the_torsional_oscillation(folder, distance):
    maps = mcflow.open(folder / "results/map.zarr").omega_map.squeeze()
    for latitude, limit in {0: 0.6, 15: 0.6, 30: 0.6, 45: 0.9, 60: 1.5, 75: 3}.items():
        assert distance(maps.mean("epoch").sel(map_latitude=latitude), latitude, 0.75, 0.98) < limit
    flows = (maps - maps.mean("epoch")).interp(radius=0.99).sel(map_latitude=slice(0, 25))
    fastest = flows.idxmax("map_latitude")  # cycle 24's fast band drifts towards the equator
    assert fastest[:2].mean() > fastest.sel(epoch=slice("2013", "2015")).mean() + 5
