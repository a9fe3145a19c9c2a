import numpy as np
import pytest
import rasterio
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import insar_concerto as ic
from insar_concerto.simulation import EVENTS
from truth import LIGHT_SPEED, TAU, wrap

TOWN = {"terrain": "downtown", "height_range": (0, 150), "dem_error": 2, "return_truth": True}
MOVING = ["heat", "tunnel", "slides", "earthquake", "seasons"]


def of_pairs(stack, by_date):
    ends = (stack[f"{end}_date"].values.astype("M8[ns]") for end in ("reference", "secondary"))
    return [by_date.sel(date=dates).values for dates in ends]


def unexplained(stack, truth):
    per_metre = 2 * TAU * float(stack.frequency) / LIGHT_SPEED
    kz = per_metre * stack.baseline.values / (600e3 * np.sin(np.radians(35)))
    before, after = of_pairs(stack, truth.true_displacement)
    model = np.multiply.outer(kz, (stack.true_height - stack.dem).values)
    phase = np.angle(stack) if stack.dtype.kind == "c" else stack.values
    return wrap(phase - model + per_metre * (after - before))


@settings(max_examples=10)
@given(events=st.sets(st.sampled_from(EVENTS[:-1]), max_size=4), seed=st.integers(0, 99))
def test_phase_follows_the_truth_wherever_there_is_signal(events, seed):
    stack, truth = ic.simulate(
        (24, 30),
        images=6,
        coherence=1,
        looks=100,
        subsidence=0.03,
        events=events,
        seed=seed,
        **TOWN,
    )
    seen = np.logical_and(*of_pairs(stack, truth.has_signal))
    assert np.abs(unexplained(stack, truth)[seen]).max(initial=0) < 0.5
    assert not truth.true_displacement[0].any()


@pytest.mark.parametrize("kind", MOVING)
def test_motion_is_unsteady_and_velocity_is_its_slope(kind):
    stack, truth = ic.simulate((60, 70), images=20, looks=1, events=kind, **TOWN)
    years = (truth.date - truth.date[0]).dt.days.values / 365.25
    (slope, _), squares, *_ = np.polyfit(
        years, truth.true_displacement.values.reshape(20, -1), 1, full=True
    )
    np.testing.assert_allclose(slope, stack.true_velocity.values.ravel(), atol=1e-6)
    assert 0.02 < truth.event.mean() < 0.6
    assert np.median(np.sqrt(squares / 20)[truth.event.values.ravel()]) > 0.002


def test_given_temperatures_explain_the_towers_and_leave_no_velocity():
    stack, truth = ic.simulate((40, 50), images=8, events="heat", temperatures=True, **TOWN)
    before, after = of_pairs(stack, truth.true_displacement)
    warming = (stack.secondary_temperature - stack.reference_temperature).values
    grown = np.multiply.outer(warming, truth.true_thermal_expansion.values)
    np.testing.assert_allclose(after - before, grown, atol=1e-7)
    assert grown.max() > 0.003
    assert np.abs(stack.true_velocity).max() < 1e-9


@pytest.mark.parametrize("kind", ["snow", "building-sites"])
@pytest.mark.parametrize("scatterers", [0, 0.5])
def test_hidden_dates_are_noise(kind, scatterers):
    stack, truth = ic.simulate((60, 70), images=14, events=kind, scatterers=scatterers, **TOWN)
    seen = np.logical_and(*of_pairs(stack, truth.has_signal))
    agreement, hidden = np.cos(unexplained(stack, truth)), ~seen & seen.any(axis=0)
    assert agreement[seen].mean() > 0.7
    assert abs(agreement[hidden].mean()) < 0.05
    assert not hidden[:, ~truth.event.values].any()


def test_the_dem_lacks_the_pit_and_the_heap():
    options = {"shape": (80, 90), "images": 3, "looks": 1, "dem_error": 2}
    before, after = ic.simulate(**options), ic.simulate(**options, events=["pit", "heap"])
    change = (after.true_height - before.true_height).values
    assert (change.min(), change.max()) == pytest.approx((-72, 35), abs=1e-3)
    np.testing.assert_array_equal(before.dem, after.dem)


def test_half_of_the_weak_scatterers_are_below_the_clutter():
    ratio = ic.simulate((60, 60), images=3, scatterers=0.5, events="weak-scatterers")
    ratio = ratio.signal_to_clutter.values
    assert np.median(ratio[ratio > 0]) == pytest.approx(1, rel=0.15)
    assert ratio.max() > 25


def test_events_leave_no_seam_between_blocks():
    events = ["tunnel", "earthquake", "seasons"]
    _, truth = ic.simulate((40, 520), images=3, looks=1, events=events, **TOWN)
    steps = np.median(np.abs(np.diff(truth.true_displacement[-1], axis=1)), axis=0)
    assert steps[255] < 2 * steps[[254, 256]].max()


def test_the_command_writes_the_truth_of_each_date(cli, tmp_path):
    cli(
        "simulate", "-o", tmp_path, "--shape", 30, 40, "--images", 5, "--terrain", "city",
        "--event", "heat", "--event", "Building sites", "--temperatures",
    )  # fmt: skip
    stack, truth = ic.simulate(
        (30, 40), images=5, terrain="city", events=["building-sites", "heat"], return_truth=True
    )
    np.testing.assert_allclose(ic.open_stack(tmp_path), stack, atol=1e-5)
    assert "secondary_temperature" in (tmp_path / "stack.csv").read_text()
    for name in ("true_displacement", "has_signal"):
        with rasterio.open(tmp_path / f"{name}.tif") as file:
            dates = np.array(file.descriptions, "M8[ns]")
            written = xr.DataArray(file.read(), {"date": dates}, ("date", "y", "x"))
        np.testing.assert_allclose(written.sel(date=truth.date), truth[name], atol=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {"events": "snow"}, {"temperatures": True}, {"return_truth": True},
        {"events": ["flood"], "images": 5}, {"events": 3, "images": 5},
        {"events": "heat", "images": 5}, {"events": "weak-scatterers", "images": 5},
    ],
    ids=str,
)  # fmt: skip
def test_bad_option(options):
    with pytest.raises(ic.InputError, match=next(iter(options))):
        ic.simulate(**options)
