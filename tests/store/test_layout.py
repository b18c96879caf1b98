"""How cubes of any shape are cut into blocks and files."""

import math

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mcflow.common.arrays import PAGE
from mcflow.inversion.methods.artur.method import Artur
from mcflow.store.chunks import chunk_key, decode, encode
from mcflow.store.layout import Axis, Layout
from mcflow.study.axes import CASE_AXES, TRUTH_AXES
from tests.disturbing import OTHER_FILES

AXES = (*CASE_AXES, *TRUTH_AXES, "scale", *(each.name for each in Artur.settings))
ALWAYS = {"width": 1, "lambda_strategy": 1, "delta": 1}


def layout(sizes, realizations, points=0):
    sizes = ALWAYS | sizes
    axes = tuple(Axis(name, list(range(sizes.get(name, 1))), name in sizes) for name in AXES)
    variables = tuple(each for each in Artur.variables if points or not each.dims)
    return Layout(axes, realizations, variables, {"radius": points})


@st.composite
def layouts(draw, inversions):
    """A cube of at least half of `inversions` and at most all, with any share of them on any axes."""
    left, sizes = draw(inversions), {}
    for name in draw(st.lists(st.sampled_from(AXES), unique=True)):
        sizes[name] = draw(st.integers(1, min(left, draw(st.sampled_from([3, 12, 1000])))))
        left //= sizes[name]
    return layout(sizes, left, draw(st.sampled_from([0, 10])))


@settings(max_examples=100)
@given(layouts(st.integers(1, 300_000)))
@example(layout({}, 1))
@example(layout({"delta": 1000}, 65))
def test_blocks_tile_the_cube_on_chunk_boundaries(cube):
    covered = np.zeros(list(cube.sizes.values()), np.uint8)
    blocks = list(cube.blocks())
    for block in blocks:
        covered[tuple(slice(block[name].start, block[name].stop) for name in cube.sizes)] += 1
        assert block["realization"].start % PAGE == 0
        assert len(block["delta"]) == cube.sizes["delta"]
        for name, extent in block.items():
            assert extent.start % cube.chunks[name] == 0
            assert extent.stop == min(extent.start + cube.chunks[name], cube.sizes[name])
    assert (covered == 1).all()
    for variable in cube.variables:
        assert len({chunk_key(cube, variable, block) for block in blocks}) == len(blocks)


@settings(max_examples=500)
@given(layouts(st.just(10**7)))
@example(layout({}, 10**7, 100))
@example(layout({"width": 1000, "r_c": 100, "delta": 100}, 1, 100))
@example(layout({"width": 8, "lambda_strategy": 2, "delta": 3}, 208_334, 100))
def test_ten_million_inversions_of_any_shape_take_under_5000_files(cube):
    blocks = math.prod(math.ceil(size / cube.chunks[name]) for name, size in cube.sizes.items())
    assert blocks * len(cube.variables) + OTHER_FILES < 5000
    assert blocks <= 256


def test_a_chunk_comes_back_as_it_was_and_a_missing_one_is_blank():
    cube = layout({"width": 2}, 70, 10)
    for variable in cube.variables:
        values = np.random.default_rng(0).uniform(0, 100, cube.blank(variable).shape).astype(variable.dtype)
        assert (decode(cube, variable, encode(values)) == values).all()
        np.testing.assert_array_equal(decode(cube, variable, None), variable.fill)
