import numpy as np
import pytest

from mcflow.sun.models.loading import load_model
from mcflow.sun.oscillations.kernel_files import read_kernels


@pytest.mark.parametrize("label", ["Model S, run 3", "1", "1 2 3", "# two\nlines"])
def test_a_label_changes_nothing(shared, tmp_path, label):
    plain, model = shared / "data/gyre/gyre.mode_1", load_model(shared / "data/models/modelS.fgong")
    (tmp_path / "mode").write_text(label + "\n" + plain.read_text().partition("\n")[2])
    found, expected = (read_kernels([path], model, 0.05) for path in (tmp_path / "mode", plain))
    assert np.array_equal(found.kernel, expected.kernel) and found.n.tolist() == [19]
