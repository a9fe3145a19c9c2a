"""The paper's settings. Expected values come from a transcription independent of this one."""

import numpy as np
import pytest
import xarray as xr

import insar_concerto as ic
from insar_concerto import reference
from truth import LIGHT_SPEED, TAU, anywhere, wrap

TRIALS = 10_000


def trial(count, max_range, snr, band=(2500e6, 2400e6)):
    """Return distances, phases, wavelengths and the noise; the SNR is 1 / 2σ² in dB."""
    wavelength = LIGHT_SPEED / ic.design_frequencies(*band, count, max_range)
    distance, noise = (
        anywhere(-max_range / 4, max_range / 4, TRIALS),
        (2 * 10 ** (snr / 10)) ** -0.5,
    )
    errors = np.random.default_rng(count).normal(0, noise, (count, TRIALS))
    return distance, wrap(TAU * distance / wavelength[:, None] + errors), wavelength, noise


def product(phase, wavelength):
    coords = {"frequency": LIGHT_SPEED / wavelength}
    stack = xr.DataArray(phase, coords, ("frequency", "trial"))
    return ic.unwrap(stack, method="concerto").height.values


def about(share):
    """Allow for sampling, and for the two digits that the expected share has."""
    return pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / TRIALS) + 0.03 * share)


@pytest.mark.parametrize(
    "wavelengths",
    [
        [1.1, 1.1001, 1.1075, 1.9],
        [1.1, 1.1001, 1.1011, 1.1092, 1.1849, 2.9],
        [1.1, 1.1001, 1.1005, 1.1023, 1.1098, 1.1433, 1.3144, 3.7],
    ],
    ids=len,
)
def test_the_pattern_gives_the_papers_wavelengths(wavelengths):
    ends = LIGHT_SPEED / wavelengths[0], LIGHT_SPEED / wavelengths[-1]
    frequencies = ic.design_frequencies(*ends, len(wavelengths), 10_000)
    np.testing.assert_allclose(LIGHT_SPEED / frequencies, wavelengths, atol=1e-4)


@pytest.mark.parametrize(
    ("snr", "shares"),
    [(10, (0.21, 0.58, 0.77)), (15, (0.037, 0.42, 0.59)), (20, (4e-4, 0.19, 0.34))],
)
def test_failures_with_51_frequencies(snr, shares):
    distance, phase, wavelength, _ = trial(51, 144, snr)
    methods = reference.concerto, reference.beat_wavelength, reference.excess_fractions, product
    *found, ours = (
        np.mean(np.abs(m(phase, wavelength) - distance) > wavelength[0]) for m in methods
    )
    assert found == [about(share) for share in shares]
    assert ours <= found[0] + 0.002


@pytest.mark.parametrize("method", [reference.concerto, product])
@pytest.mark.parametrize("snr", [27, 40])
def test_concerto_reaches_the_cramer_rao_bound(method, snr):
    distance, phase, wavelength, noise = trial(51, 144, snr)
    bound = noise**2 / np.sum((TAU / wavelength) ** 2)
    assert np.mean((method(phase, wavelength) - distance) ** 2) == pytest.approx(bound, rel=0.05)


@pytest.mark.parametrize(
    ("count", "longest", "snr", "share"), [(4, 1.9, 30, 0.18), (6, 2.9, 15, 0.11)]
)
def test_failures_with_few_frequencies(count, longest, snr, share):
    band = LIGHT_SPEED / 1.1, LIGHT_SPEED / longest
    distance, phase, wavelength, _ = trial(count, 10_000, snr, band)
    plain, ours = (
        np.mean(np.abs(method(phase, wavelength) - distance) > 1.1)
        for method in (reference.concerto, product)
    )
    assert plain == about(share)
    assert ours <= plain + 0.002


@pytest.mark.parametrize(("count", "share"), [(12, 0.20), (16, 0.030), (20, 0.006)])
def test_coarse_failures_over_100_km(count, share):
    distance, phase, wavelength, _ = trial(count, 1e5, 5)
    coarse, _, final = reference.concerto_stages(phase, wavelength)
    first, plain, ours = (
        np.mean(np.abs(found - distance) > LIGHT_SPEED / 200e6)
        for found in (coarse, final, product(phase, wavelength))
    )
    assert first == about(share)
    assert ours <= plain + 0.002
