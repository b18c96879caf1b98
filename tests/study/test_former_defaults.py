import json

import pytest

from mcflow import McflowError
from tests import here
from tests.synthetic import SMALL


def test_a_cube_that_was_begun_with_gcv_grows_with_it(tmp_path):
    def run(count, settings=(), **options):
        settings = SMALL | {"inversion.method": "mtsvd", "truth.width": 0.05, **dict(settings)}
        return here.run({"realizations": count}, tmp_path / "cube.zarr", settings=settings, **options).load()

    def truncation(cube):
        return json.loads(cube.attrs["workflow"])["inversion"]["truncation"]

    old, grown = run(4, {"inversion.truncation": "gcv"}), run(8)
    assert truncation(grown) == "gcv" and (grown.width_fit[..., :4] == old.width_fit).all()
    with pytest.raises(McflowError, match="truncation"):
        run(8, {"inversion.truncation": "reml"})
    assert truncation(run(4, overwrite=True)) == "reml"
