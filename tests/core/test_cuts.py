import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import assert_close
from scipy.optimize import linprog

from censel._core.searches.cuts import Planes


@settings(max_examples=25)
@given(st.integers(0, 2**20), st.integers(1, 8), st.booleans())
def test_lowest_point_is_linprogs_as_planes_boxes_and_tilts_change(seed, size, degenerate):
    rng = np.random.default_rng(seed)
    planes, gradients, offsets, tilt = Planes(size), [], [], np.zeros(size)

    def draw(*shape):
        return rng.normal(size=shape).round(0 if degenerate else 12)

    for count in (1, 1, 3, 10, 0, 60):
        for z, height, gradient in zip(
            draw(count, size), draw(count), draw(count, size), strict=True
        ):
            planes.add(z, height, gradient)
            gradients.append(gradient)
            offsets.append(height - gradient @ z)
        if count == 0:
            tilt = draw(size) / 4
            planes.set_tilt(tilt)
        centre, radius = draw(size), rng.choice([0.01, 1, 30])
        z, height, binds, _ = planes.lowest(centre, radius, tolerance=1e-12)
        best = linprog(
            np.r_[tilt, 1],
            A_ub=np.column_stack([gradients, -np.ones(len(offsets))]),
            b_ub=-np.array(offsets),
            bounds=[*zip(centre - radius, centre + radius, strict=True), (None, None)],
        )
        assert_close(height + tilt @ z, best.fun, 1e-9)
        assert_close(height, (gradients @ z + offsets).max(), 1e-9)
        assert np.abs(z - centre).max() <= radius * (1 + 1e-8)
        assert not binds or np.abs(z - centre).max() >= radius * (1 - 1e-8)


@pytest.mark.parametrize(
    ("floor", "centre", "expected"),
    [(-1, 0.5, (0, False, True)), (0.5, 0, (0.5, False, False)), (-1, 3, (2, True, False))],
    ids=["vertex", "flat", "box"],
)
def test_what_is_said_of_the_minimum(floor, centre, expected):
    planes = Planes(1)
    for height, gradient in ((0, 1.0), (0, -1.0), (floor, 0.0)):  # max(|z|, floor)
        planes.add(np.zeros(1), height, np.array([gradient]))
    assert planes.lowest(np.array([centre], float), radius=1.0, tolerance=1e-12)[1:] == expected


def test_misuse_is_refused():
    with pytest.raises(ValueError, match="at least one plane"):
        Planes(2).lowest(np.zeros(2), radius=1.0, tolerance=0.0)
    with pytest.raises(ValueError, match="length 2"):
        Planes(2).add(np.zeros(3), 0.0, np.zeros(2))
