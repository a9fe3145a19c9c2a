import numpy as np
import pytest
import xarray as xr

import insar_concerto as ic
from truth import AMBIGUITIES, KZ, LIGHT_SPEED, TAU, gaussian_stack, hills, wrong

HEIGHT = hills((30, 40))
OPTIONS = {"height_range": (0, 300), "phase_noise": 0.1}
SENSOR = {"slant_range": 600e3, "incidence_angle": 30.0}
BASELINES = KZ * 0.03 * 600e3 * 0.5 / (2 * TAU)


def described(stack, **quantities):
    coords = {name: ("baseline", v) for name, v in quantities.items() if np.ndim(v)}
    attributes = {name: v for name, v in quantities.items() if not np.ndim(v)}
    return stack.drop_vars("kz").assign_coords(coords).assign_attrs(attributes)


@pytest.mark.parametrize(
    "quantities",
    [
        {"kz": KZ},
        {"height_of_ambiguity": AMBIGUITIES},
        {"baseline": BASELINES, "wavelength": 0.03, **SENSOR},
        {"baseline": BASELINES, "frequency": LIGHT_SPEED / 0.03, **SENSOR},
        {"baseline": 2 * BASELINES, "wavelength": 0.03, "bistatic": True, **SENSOR},
        {"kz": KZ, "height_of_ambiguity": 2 * AMBIGUITIES},
    ],
    ids=" ".join,
)
def test_each_description_of_a_layer_gives_its_kz(quantities):
    result = ic.unwrap(described(gaussian_stack(HEIGHT), **quantities), **OPTIONS)
    np.testing.assert_allclose(result.kz, KZ)
    np.testing.assert_allclose(result.height, HEIGHT, atol=1e-3)


@pytest.mark.parametrize("two_way", [False, True])
def test_frequencies_alone_mean_ranging(two_way):
    frequency = LIGHT_SPEED / np.abs(AMBIGUITIES) / (1 + two_way)
    phase = gaussian_stack(HEIGHT, np.abs(KZ)).values
    stack = xr.DataArray(phase, {"frequency": frequency, "two_way": two_way}, ("frequency", *"yx"))
    np.testing.assert_allclose(ic.unwrap(stack, **OPTIONS).height, HEIGHT, atol=1e-3)


@pytest.mark.parametrize("spatial", ["none", "neighbours", "arcs"])
def test_each_layers_kz_may_vary_in_its_own_way(spatial):
    y, x = np.indices(HEIGHT.shape) / 40
    tilts = np.array([[0.2, 0.1, 0.25, 0.2, 0.3], [0, 0.05, 0, -0.05, 0.1]])[..., None, None]
    kz = KZ[:, None, None] * (1 + tilts[0] * x + tilts[1] * y)
    stack, options = gaussian_stack(HEIGHT, kz, 0.1), OPTIONS | {"spatial": spatial}
    options |= {"reference": (5, 5, HEIGHT[5, 5])} if spatial == "arcs" else {}
    whole, cut = (ic.unwrap(s, **options) for s in (stack, stack.chunk(y=13, x=11)))
    assert not wrong(whole, HEIGHT).any()
    xr.testing.assert_allclose(cut.compute(), whole, atol=1e-4)
    if spatial == "arcs":  # they take what is not a common scale of kz for a screen
        assert (abs(whole.height - HEIGHT) < 3 * whole.height_std).all()
    else:
        np.testing.assert_allclose(whole.height_std, ic.cramer_rao_std(kz, 0.1), rtol=0.1)


def test_geometry_may_be_a_profile_along_one_axis():
    incidence = np.linspace(30, 42, 40)
    kz = np.multiply.outer(KZ, np.ones((30, 1)) * 0.5 / np.sin(np.radians(incidence)))
    stack = described(gaussian_stack(HEIGHT, kz), baseline=BASELINES, wavelength=0.03, **SENSOR)
    stack = stack.assign_coords(incidence_angle=("x", incidence))
    result = ic.unwrap(stack.isel(x=slice(5, None), baseline=[0, 1, 2, 4]), **OPTIONS)
    np.testing.assert_allclose(result.height, HEIGHT[:, 5:], atol=1e-3)


def test_flip_sign_reads_the_opposite_convention():
    result = ic.unwrap(gaussian_stack(-HEIGHT), flip_sign=True, **OPTIONS)
    np.testing.assert_allclose(result.height, HEIGHT, atol=1e-3)
    assert result.sign == [-1] * 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"slant_range": None}, "lacks slant_range"),
        ({"incidence_angle": 0.52}, "If it is in radians"),
        ({"slant_range": 600.0}, "If it is in km"),
        ({"wavelength": None, "frequency": 9.65}, "GHz or MHz"),
        ({"baseline": np.zeros(5)}, "kz is zero"),
        (dict.fromkeys(["baseline", *SENSOR]), "no baselines"),
        ({"baseline": np.array([90, np.nan, 50, 30, 10])}, "Layer 2 of 5"),
    ],
)
def test_bad_geometry(change, message):
    quantities = {"baseline": BASELINES, "wavelength": 0.03, **SENSOR} | change
    with pytest.raises(ic.InputError, match=message):
        ic.unwrap(described(gaussian_stack(HEIGHT), **quantities), **OPTIONS)
