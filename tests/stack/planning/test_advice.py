import re

import numpy as np
import pytest

import insar_concerto as ic
from truth import KZ, anywhere, gaussian_stack, hills, screens, speckle_stack

HEIGHT = hills((96, 96))
ONE_BAD = anywhere(-np.pi, np.pi, (5, 96, 96)) * (np.arange(5) == 2)[:, None, None]


@pytest.mark.parametrize("with_coherence", [True, False])
@pytest.mark.parametrize(
    ("fault", "advice"),
    [
        ({"height": HEIGHT + 250}, "too narrow or misplaced.*--height-range"),
        ({"height": -HEIGHT}, "--flip-sign"),
        ({"extra": screens(5, HEIGHT.shape, 0)}, "--reference ROW COL HEIGHT"),
        ({"extra": screens(5, HEIGHT.shape, 1.5)}, "--spatial arcs"),
        ({"extra": ONE_BAD}, r"Layer 3 does not fit the others \(residual of each layer"),
        ({"kz": KZ[::-1]}, "wrong order.*reversed"),
        ({"kz": KZ[[0, 2, 1, 3, 4]]}, "layers 2 and 3 swapped"),
    ],
    ids=["range", "sign", "constants", "atmosphere", "layer", "reversed", "swapped"],
)
def test_the_diagnosis_names_the_cause_and_the_option(fault, advice, with_coherence):
    stack = speckle_stack(**{"height": HEIGHT, "coherence": 0.85, "looks": 16} | fault)
    stack = stack.assign_coords(kz=("baseline", KZ))
    coherence = None if with_coherence else False
    result = ic.unwrap(stack, height_range=(0, 300), coherence=coherence, spatial="none")
    assert re.search(advice, result.diagnosis)


def test_too_many_looks_are_diagnosed():
    result = ic.unwrap(speckle_stack(HEIGHT, 0.85, 8), height_range=(0, 300), looks=60)
    assert "--looks" in result.diagnosis


def test_a_good_scene_has_no_diagnosis():
    assert "diagnosis" not in ic.unwrap(speckle_stack(HEIGHT, 0.85, 9), height_range=(0, 300)).attrs


def test_the_sign_is_checked_against_the_dem():
    options = {"dem": HEIGHT, "height_range": (-30, 30)}
    assert "agrees" in ic.unwrap(gaussian_stack(HEIGHT, noise=0.2), **options).sign_check
    with pytest.warns(ic.InputWarning, match="opposite to the DEM"):
        ic.unwrap(gaussian_stack(-HEIGHT, noise=0.2), **options)
