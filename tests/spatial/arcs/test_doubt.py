"""Doubt stays where it arises: it hides no error, and it does not spread."""

import numpy as np
import pytest

import insar_concerto as ic
from campaigns import Passes, centred, points_of, rms
from truth import hills

SHAPE = (64, 80)
Y, X = np.indices(SHAPE)


@pytest.mark.parametrize("seed", range(4))
def test_a_patch_of_points_does_not_vouch_for_itself(seed):
    """Sixteen points on a roof hang on weak ones around it, and there are only eleven dates."""
    rng, distance = np.random.default_rng(seed), np.maximum(np.abs(Y - 31.5), np.abs(X - 40.5))
    patch, weak = distance < 2, distance < 9
    power = (rng.random(SHAPE) < 0.15) * np.where(weak, 1.0, 10 ** rng.uniform(0, 1.3, SHAPE))
    power[patch] = 20
    passes = Passes(31.0 * patch + rng.normal(0, 2, SHAPE), images=11, seed=seed)
    points, at = points_of(passes.single_look(power, dem=0.0), power > 0)
    result = ic.unwrap(points)
    sure = result.reliable.values
    wrong = sure & (
        np.abs(centred(result.height.values - passes.height[at], sure)) > result.cycle / 2
    )
    assert sure[(power > 8)[at]].mean() > 0.8
    assert not wrong[patch[at]].any()
    assert wrong.sum() <= 0.01 * sure.sum()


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
