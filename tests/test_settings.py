import numpy as np
import pytest

import insar_concerto as ic
from insar_concerto.settings import Settings
from truth import as_stack, gaussian_stack, hills

STACK = gaussian_stack(hills((20, 30)), noise=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"height_range": (400, 0)}, r"height_range must be .* low < high; got \(400, 0\)"),
        ({"height_range": 400}, "height_range must be"),
        ({"height_range": (0, np.inf)}, "height_range must be"),
        ({"method": "best"}, "method must be one of auto, concerto, search"),
        ({"spatial": "yes"}, "spatial must be one of"),
        ({"min_probability": 99}, "min_probability must be"),
        ({"phase_noise": -1}, "phase_noise must be a positive number"),
        ({"phase_noise": [0.1, 0.2]}, r"phase_noise has shape \(2,\)"),
        ({"looks": 0}, "looks must be a positive number"),
        ({"coherence": np.ones((3, 3))}, r"coherence has shape \(3, 3\)"),
        ({"coherence": 80, "looks": 4}, "between 0 and 1"),
        ({"dem": np.ones((3, 3))}, "dem has shape"),
        ({"reference": (1.5, 2, 3)}, "reference must be"),
        ({"reference": (1, 2, "sea")}, "reference must be"),
        ({"reference": {"x": 1, "y": "dem", "height": 3}}, "reference must be"),
        ({"displacement": True, "motion": "none"}, "displacement has no use"),
        ({"dim": "pair"}, "dim is 'pair'"),
        ({"common_offset": True, "spatial": "arcs"}, "cannot be combined"),
    ],
    ids=str,
)
def test_bad_option(options, message):
    with pytest.raises(ic.InputError, match=message):
        ic.unwrap(STACK, **options)


@pytest.mark.parametrize(
    ("stack", "message"),
    [
        (STACK.values, "must be an xarray.DataArray"),
        (STACK[:1], "only one layer"),
        (STACK[:, :0], "has no pixels"),
        (STACK.drop_vars("kz"), "geometry is missing"),
        (STACK.rename(baseline="band"), "dim="),
        (STACK.astype(str), "radians or complex values"),
        (np.degrees(STACK), "full turn in degrees"),
        (as_stack(np.zeros((4097, 1)), np.ones(4097)), "the limit is 4096"),
    ],
)
def test_bad_stack(stack, message):
    with pytest.raises(ic.InputError, match=message):
        ic.unwrap(stack)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ([3.0, 4, "DEM"], (3, 4, "dem")),
        ((3, "dem"), (3, "dem")),
        ((3, 4, 0), (3, 4, 0.0)),
        ({"x": 1, "y": 2, "height": "dem"}, {"x": 1, "y": 2, "height": "dem"}),
    ],
)
def test_a_reference_may_be_at_the_height_of_the_dem(given, meant):
    assert Settings(reference=given).reference == meant


def test_bad_spatial_mode_without_an_image():
    with pytest.raises(ic.InputError, match="needs rows and columns"):
        ic.unwrap(STACK[:, 0], spatial="neighbours")
