"""Mistakes in a settings file come back as one short line."""

from typing import Literal

import pytest
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveInt, model_validator

from mcflow.common.errors import McflowError
from mcflow.common.validation import read_toml, validate


class Truth(BaseModel):
    model_config = ConfigDict(extra="forbid")
    width: NonNegativeFloat | list[NonNegativeFloat] = 0.05
    rule: Literal["gcv", "reml"] | float = "gcv"
    low: float = 0
    high: float = 1

    @model_validator(mode="after")
    def ordered(self):
        if self.low > self.high:
            raise ValueError("low is above high")
        return self


class Study(BaseModel):
    model_config = ConfigDict(extra="forbid")
    realizations: PositiveInt = 1
    truth: Truth = Field(default_factory=Truth)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"realisations": 3}, "unknown key realisations; did you mean realizations?"),
        ({"width": 3}, "unknown key width; did you mean truth.width?"),
        ({"truth": {"realizations": 3}}, "unknown key truth.realizations; did you mean realizations?"),
        ({"truth": {"zzz": 3}}, "unknown key truth.zzz; the keys are width, rule, low, high"),
        ({"realizations": 0}, "realizations = 0: should be greater than 0"),
        ({"truth": 3}, "truth = 3: should be a table"),
        ({"truth": {"width": "wide"}}, 'truth.width = "wide": should be a number or a list'),
        ({"truth": {"width": -1}}, "truth.width = -1: should be greater than or equal to 0"),
        ({"truth": {"width": [1, -2]}}, "truth.width = -2: should be greater than or equal to 0"),
        ({"truth": {"width": [1, "x"]}}, 'truth.width = "x": should be a number'),
        ({"truth": {"rule": "x"}}, "truth.rule = \"x\": should be 'gcv' or 'reml' or a number"),
        ({"truth": {"low": 2}}, "truth: low is above high"),
    ],
)
def test_a_mistake_names_key_value_and_cause(data, message):
    with pytest.raises(McflowError) as caught:
        validate(Study, data, "w.toml")
    assert str(caught.value) == f"w.toml: {message}"


def test_a_good_file_becomes_the_model(tmp_path):
    path = tmp_path / "w.toml"
    path.write_text("[truth]\r\nwidth = [0.1]\r\n", encoding="utf-8-sig")
    assert validate(Study, read_toml(path), "w.toml").truth.width == [0.1]


@pytest.mark.parametrize("text", ["a = 1\nb = two\nc = 3\n", "a = 1\nb = [2,\n"])
def test_bad_toml_names_the_line(tmp_path, text):
    path = tmp_path / "w.toml"
    path.write_text(text)
    with pytest.raises(McflowError, match=r"w\.toml, line 2: not valid TOML .*: b = "):
        read_toml(path)
