"""Every public function has an example, and it prints what it says."""

import doctest
import inspect

import pytest

import mcflow
from tests import here

FUNCTIONS = {name: getattr(mcflow, name) for name in mcflow.__all__}
FUNCTIONS = {name: function for name, function in FUNCTIONS.items() if inspect.isfunction(function)}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_in_the_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for study in ("run", "invert", "tachocline", "structure"):
        monkeypatch.setattr(mcflow, study, getattr(here, study))

    docstring = inspect.getdoc(FUNCTIONS[name])
    assert "\nExamples\n--------\n" in docstring
    assert f"mcflow.{name}(" in docstring.partition("\nExamples\n")[2]

    example = doctest.DocTestParser().get_doctest(docstring, {}, name, None, None)
    complaints = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=complaints.append)
    assert outcome.attempted and not outcome.failed, "".join(complaints)
