"""One Sun and one noise in files that differ in their coefficients or modes: nothing may seem to change."""

import warnings

import numpy as np
import pytest

from mcflow import McflowError, McflowWarning
from mcflow.report.figures.maps import zonal_flows
from mcflow.report.tables.data import data_table
from mcflow.study.invert.command import Invert
from mcflow.study.observed import compute_here
from mcflow.workflow.loading import load_workflow
from tests import here
from tests.synthetic import write_coefficients, write_splittings

MAP = {"method": "artur2d", "penalty": "tikhonov", "lambda_strategy": 0.03, "latitude_strategy": 0.03}


def invert(paths, inversion=None, **observations):
    """In this process, since workers would take longer to start."""
    workflow = {"grid": {"points": 30}, "inversion": inversion or {}, "observations": observations}
    study = Invert(load_workflow(workflow), paths, calibrate=False, skip_bad=False, share=None)
    return study.results(compute_here(*study.fits), {})


def pair(folder, **second):
    return [write_coefficients(folder / "whole.csv"), write_coefficients(folder / "part.csv", **second)]


def without(path, rows, coefficient):
    """The file with a coefficient of some rows not determined."""
    header, table = path.read_text().partition("\n")[0], np.loadtxt(path, delimiter=",", skiprows=1)
    table[rows, header.split(",").index(f"e_{coefficient}")] = 0
    np.savetxt(path, table, "%.9g", ",", header=header, comments="")
    return path


def notes(result):
    return " ".join(data_table(result).notes)


@pytest.mark.parametrize("inversion", [MAP, None], ids=["map", "sum"])
@pytest.mark.parametrize(
    ("second", "said"),
    [
        ({"count": 2}, "part.csv stops at a3"),
        ({"kept": lambda modes: modes.l < 70}, "part.csv lacks much"),
        ({"kept": lambda modes: modes.l > 9}, "part.csv lacks much"),
        ({"kept": lambda modes: modes.frequency < 2800}, "part.csv lacks much"),
    ],
    ids=["coefficients", "high degrees", "low degrees", "frequencies"],
)
def test_the_epochs_agree(tmp_path, inversion, second, said):
    with pytest.warns(McflowWarning, match=said):
        result = invert(pair(tmp_path, **second), inversion)
    assert result.omega[0].values == pytest.approx(result.omega[1].values, abs=1e-6)
    assert result.modes_used[0] == result.modes_used[1] and said in notes(result)


def test_they_agree_where_only_some_modes_lack_a_coefficient(tmp_path):
    whole, part = pair(tmp_path)
    with pytest.warns(McflowWarning, match="lacks much"):
        result = invert([whole, without(part, slice(500, None), "a9")], MAP)
    assert result.omega_map[0].values == pytest.approx(result.omega_map[1].values, abs=1e-6)
    assert result.modes_used.values.tolist() == [1106, 1106]
    for ax in zonal_flows(result, radii=[0.9, 0.95]).axes[:2]:  # no flow has the colour of none
        (mesh,) = ax.collections
        assert mesh.norm(mesh.get_array().compressed()).data == pytest.approx(0.5, abs=1e-3)


def test_modes_lost_here_and_there_cost_the_other_epochs_nothing_and_are_mentioned(tmp_path):
    with warnings.catch_warnings(action="error", category=McflowWarning):
        result = invert(pair(tmp_path, kept=lambda modes: np.arange(1106) % 10 > 0))
    assert result.modes_used.values.tolist() == [1106, 995] and "995 are in all" in notes(result)


def test_what_cannot_be_made_alike_is_said_beside_the_result(tmp_path):
    with pytest.warns(McflowWarning, match="too few modes are in all"):
        result = invert(pair(tmp_path, kept=lambda modes: modes.l < 12))
    assert result.modes_used[0] == 1106 and "need not be the Sun's" in notes(result)
    assert "3.0 times those of another" in notes(invert(pair(tmp_path, scale=1.5)))
    with pytest.warns(McflowWarning, match="Some files hold ready splittings"):
        invert([tmp_path / "whole.csv", write_splittings(tmp_path / "ready.csv")])


def test_a_file_that_suits_no_map_is_the_one_that_is_named(tmp_path):
    with pytest.raises(McflowError, match=r"part\.csv: it has a1 alone"):
        invert(pair(tmp_path, count=1), MAP)


def test_each_method_counts_the_modes_that_it_uses(tmp_path):
    path = without(write_coefficients(tmp_path / "sun.csv"), [500], "a3")
    alone = invert([path], MAP)
    assert alone.modes_used == 1106 and "modes_left_out" not in alone
    both = invert([path], MAP | {"method": ["sola", "artur2d"]})
    assert both.modes_used.values.tolist() == [1105, 1106]
    assert both.modes_left_out.values.tolist() == [[1], [0]]


def test_a_map_clips_values_and_not_whole_modes(tmp_path):
    path = write_coefficients(tmp_path / "sun.csv")
    header, table = path.read_text().partition("\n")[0], np.loadtxt(path, delimiter=",", skiprows=1)
    table[900, [4, 8]] += 60 * table[900, [10, 14]]  # a3, which the sum has, and a11, which it has not
    np.savetxt(path, table, "%.9g", ",", header=header, comments="")
    assert "clip = 4" in notes(invert([path], MAP))
    clipped = invert([path], MAP, clip=5)
    assert (clipped.modes_used, clipped.values_clipped) == (1106, 2) and "χ²" not in notes(clipped)


def test_a_warning_of_the_only_result_names_no_place(tmp_path):
    path = write_splittings(tmp_path / "noisy.csv", scale=100)
    with pytest.warns(McflowWarning, match="^there is no significant jump"):
        here.invert(path, settings={"inversion.method": "mtsvd"}, calibrate=False)
