"""Doubt stays where it arises: it hides no error, and it does not spread."""

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import insar_concerto as ic
from campaigns import Passes, assert_heights, bowl, centred, points_of, rms
from insar_concerto.stack.arcs import tiling
from truth import hills

SHAPE = (64, 80)
Y, X = np.indices(SHAPE)


@settings(max_examples=6, phases=[Phase.explicit, Phase.generate])
@example(seed=3, images=10, atmosphere=2, river=28, bridge=(2, 0.5))
@example(seed=646, images=11, atmosphere=2, river=19, bridge=(3, 0.69))
@given(
    seed=st.integers(0, 999),
    images=st.integers(5, 12),
    atmosphere=st.integers(1, 3),
    river=st.integers(12, 28),
    bridge=st.tuples(st.integers(1, 3), st.floats(0.3, 0.7)),
)
def test_the_doubt_of_a_noisy_bridge_never_costs_the_far_bank_its_pixels(
    seed, images, atmosphere, river, bridge
):
    """``bridge`` is its width and coherence. Both scenes have the same speckle on land."""
    (y, x), (width, coherence), shares = np.indices((40, 96)), bridge, []
    water, far = (x >= 44) & (x < 44 + river), x >= 44 + river
    for deck in 0, coherence * (water & (y >= 20) & (y < 20 + width)):
        passes = Passes(0.0 * x, images=images, atmosphere=atmosphere, kz_spread=0.06, seed=seed)
        result = ic.unwrap(passes.multilooked(0.85 * ~water + deck, looks=9, dem=0.0))
        sure = result.reliable.values
        assert np.sum(np.abs(result.height.values[sure]) > result.cycle / 2) <= 0.01 * sure.sum()
        # Joined banks have broader shapes, in which the DEM may leave more of the atmosphere.
        shares.append((sure | (result.height_std.values > result.cycle / 7))[far].mean())
    assert shares[1] > shares[0] - 0.05


def test_land_that_lies_on_the_dem_is_not_lost_to_a_doubtful_tie():
    """In five images, the arcs tie a part of the land at odds of about 1 in 80."""
    y, x = np.indices((40, 96))
    coherence = np.where((x >= 44) & (x < 56), 0.3 * (y == 20), 0.85)
    passes = Passes(0.0 * x, images=5, atmosphere=3, kz_spread=0.06, seed=4)
    result = ic.unwrap(passes.multilooked(coherence, looks=9, dem=0.0))
    assert_heights(result, passes.height, coherence > 0.5, 0.9)


@pytest.mark.parametrize("seed", [12, 14])
def test_a_patch_of_points_does_not_vouch_for_itself(seed):
    """Twelve roofs of sixteen points hang on weak points, and there are only eleven dates.

    In these draws, the arcs put a roof on a wrong cycle.
    """
    rng, town = np.random.default_rng(seed), (Y > 8) & (Y < 56) & (X > 8)
    roofs = town & (Y % 16 < 4) & (X % 16 < 4)
    weak = town & ((Y + 4) % 16 < 12) & ((X + 4) % 16 < 12)
    power = (rng.random(SHAPE) < 0.2) * np.where(weak, 1.5, 10 ** rng.uniform(0, 1.3, SHAPE))
    power[roofs] = 20
    height = rng.uniform(10, 60, (4, 5))[Y // 16, X // 16] * roofs + rng.normal(0, 2, SHAPE)
    stack = Passes(height, images=11, seed=seed).single_look(power, dem=0.0)
    points, at = points_of(stack, power > 0)
    result = ic.unwrap(points)
    sure = result.reliable.values
    wrong = sure & (np.abs(centred(result.height.values - height[at], sure)) > result.cycle / 2)
    assert sure[roofs[at]].mean() > 0.7
    assert not wrong[roofs[at]].any()
    assert wrong.sum() <= 0.01 * sure.sum()


def test_the_share_of_weak_scatterers_does_not_jump_at_the_edge_of_a_tile(monkeypatch):
    """Only the left tile has a town of strong scatterers. The weak ones are alike everywhere."""
    shape, rng = (48, 160), np.random.default_rng(1)
    x, weak = np.indices(shape)[1], rng.random(shape) < 0.2
    power = np.where(weak, 1.5, 10.0 * (rng.random(shape) < np.where(x < 45, 0.8, 0.05)))
    passes = Passes(rng.uniform(0, 20, shape), bowl(shape, -0.01), images=20, seed=1)
    stack = passes.single_look(power, dem=0.0)
    whole = ic.unwrap(stack).reliable.values
    monkeypatch.setattr(tiling, "LARGEST_TILE", 80)
    tiled = ic.unwrap(stack).reliable.values
    assert 0.1 < whole[weak].mean() < 0.9
    sides = weak & (x >= 55) & (x < 80), weak & (x >= 80) & (x < 105)
    gains = [tiled[side].mean() - whole[side].mean() for side in sides]
    assert abs(gains[0] - gains[1]) < 0.08
    assert np.abs(gains).max() < 0.1


def test_the_error_of_a_height_follows_the_geometry_across_the_swath():
    """Baselines are three times as long at one edge as at the other."""
    scale, height = 0.5 + X / 80, hills(SHAPE, 0, 30)
    passes = Passes(scale * height, atmosphere=0.02, seed=2)
    stack = passes.multilooked(0.8)
    result = ic.unwrap(
        stack.assign_coords(kz=(stack.dims, stack.kz.values[:, None, None] * scale)),
        spatial="arcs",
        reference=(32, 40, height[32, 40]),
    )
    sure, stated = result.reliable.values, result.height_std.values
    near, far = sure & (X < 16), sure & (X >= 64)
    errors = [np.std((result.height.values - height)[side]) for side in (near, far)]
    assert errors[0] > 2 * errors[1]
    assert rms(stated[near]) / rms(stated[far]) == pytest.approx(errors[0] / errors[1], rel=0.25)
