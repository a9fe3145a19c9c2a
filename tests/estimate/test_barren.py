import numpy as np
import pytest

import insar_concerto as ic
from campaigns import Passes
from truth import TAU, hills, speckle_stack, wrong

HEIGHT = hills(low=5, high=45)
ROWS, COLUMNS = np.indices(HEIGHT.shape)
#: Too narrow for the test of each pixel's surroundings.
RIVERS = (ROWS + COLUMNS // 3) % 20 < 2


def single_passes(coherence):
    return speckle_stack(HEIGHT, coherence, 12, TAU / np.array([60.0, -87, 130, 71]))


def still_images(coherence):
    passes = Passes(HEIGHT, images=5, atmosphere=0, kz_spread=0.03, seed=1)
    passes.screens *= 0
    return passes.multilooked(coherence, looks=12)


@pytest.mark.parametrize("make", [single_passes, still_images])
def test_narrow_rivers_are_masked_where_few_layers_and_a_narrow_range_leave_no_rival(make):
    result = ic.unwrap(make(np.where(RIVERS, 0, 0.75)), height_range=(0, 50), spatial="none")
    assert result.reliable.values[RIVERS].mean() < 0.015
    assert result.reliable.values[~RIVERS].mean() > 0.97


def test_faint_signal_is_not_taken_for_water():
    kz = TAU / np.array([60.0, -87, 130, 71, 99, 45, -200, 150])
    result = ic.unwrap(speckle_stack(HEIGHT, 0.3, 5, kz), height_range=(0, 50), spatial="none")
    assert result.reliable.mean() > 0.6
    assert wrong(result, HEIGHT)[result.reliable.values].mean() < 0.01
