"""MDI's file has systematic errors that a choice of the smoothing can take for the Sun."""

import warnings

import numpy as np
import pytest

from mcflow import McflowWarning
from mcflow.common.flags import FAILED, Flag
from mcflow.inversion.methods import METHODS
from mcflow.report.tables.data import data_table
from tests import here

pytestmark = pytest.mark.long


@pytest.fixture
def invert(shared):
    def invert(workflow=None, latitude=0, **inversion):
        files = shared / "data/splittings/m181q.1216", shared / "data/models/modelS.fgong"
        settings = {f"inversion.{name}": value for name, value in inversion.items()}
        settings["observations.latitude"] = latitude
        return here.invert(*files, workflow, settings=settings, calibrate=False)

    return invert


@pytest.mark.parametrize("method", METHODS)
def test_every_default_gives_the_suns_rotation(invert, method):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = invert(method=method).squeeze()
    assert not int(found.status) & FAILED
    assert found.omega.min() > 420 and found.omega.max() < 475
    means = [float(found.omega.sel(radius=slice(*ends)).mean()) for ends in ((0.45, 0.65), (0.76, 0.85))]
    assert means == pytest.approx([434, 463], abs=7)  # Larson & Schou (2018)
    assert any('"lcurve" instead' in str(each.message) for each in caught) == (method == "artur2d")


@pytest.mark.filterwarnings("ignore:.*no significant jump")
def test_so_do_those_in_one_dimension_away_from_the_equator(invert):
    with pytest.warns(McflowWarning, match='"lcurve/10" instead'):
        found = invert(latitude=[30, 60], method=["artur", "mtsvd", "pptsvd"])
    assert found.omega.min() > 300 and found.omega.max() < 480
    zone = found.omega.sel(radius=slice(0.8, 0.95)).mean("radius").squeeze().transpose(..., "latitude")
    assert zone.values == pytest.approx(np.tile([446, 375], (3, 1)), abs=12)  # Larson & Schou (2018)


def test_a_choice_that_collapses_is_kept_and_warned_of(invert):
    with pytest.warns(McflowWarning, match="swings with the noise"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "there is no significant jump")
        assert invert(method="mtsvd", truncation="gcv").status.item() & Flag.PROFILE_UNSTABLE
    with pytest.warns(McflowWarning, match='Use inversion.lambda_strategy = "lcurve"'):
        assert invert(method="artur2d", lambda_strategy="reml").lambda_strategy == "reml"


@pytest.mark.filterwarnings("ignore:.*no significant jump")
def test_the_maps_misfit_is_not_put_down_to_a_few_modes(invert):
    table = str(data_table(invert("map")))
    assert "noise.scale" in table and "clip" not in table
