import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import insar_concerto as ic
from campaigns import Passes
from dated import as_points
from faulty import (
    HEIGHT,
    IMAGES,
    SHAPE,
    date_of,
    images_of,
    name_of,
    sides_of,
    stack_of,
    town,
    with_dates,
    with_kz,
    with_noise,
)  # fmt: skip
from insar_concerto.settings import Settings
from insar_concerto.stack.scene import prepare
from insar_concerto.stack.screening.findings import Fault, Flaw, StackError
from insar_concerto.stack.screening.ranking import rank
from insar_concerto.stack.screening.verdict import screen
from insar_concerto.stack.survey import look_at

NETWORKS = pytest.mark.parametrize("links", [3, 1, 0])


def screened(stack):
    return screen(look_at(prepare(stack, Settings(), None, None)), Settings())


def found(stack):
    return {culprit.name: culprit.cause for culprit in screened(stack).culprits}


def fault_of(stack):
    with pytest.raises(StackError) as refusal:
        screened(stack)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)
    return refusal.value.fault


@NETWORKS
@pytest.mark.parametrize("seed", range(3))
def test_a_sound_stack_is_left_whole(links, seed):
    assert found(stack_of(links, seed)) == {}


@settings(max_examples=15)
@given(
    events=st.sets(st.sampled_from(["heat", "tunnel", "slides", "earthquake", "seasons", "snow"])),
    network=st.sampled_from([1, 3, "single-reference"]),
    seed=st.integers(0, 99),
)
def test_unsteady_motion_and_snow_are_no_faults(events, network, seed):
    stack = ic.simulate(
        (48, 56), images=20, network=network, terrain="downtown", height_range=(0, 150), looks=4,
        atmosphere=0.8, subsidence=0.03, dem_error=2, events=events, seed=seed,
    )  # fmt: skip
    assert found(stack) == {}


@NETWORKS
def test_noise_in_a_part_missing_bursts_and_seams_are_no_faults(links):
    stack, rows = stack_of(links), np.indices(SHAPE)[0]
    stack = with_noise(stack, date_of(stack, 4), rows > 10)
    stack += sides_of(stack, date_of(stack, 7))[:, None, None] * 3 * (rows % 14) / 14
    stack.values[sides_of(stack, date_of(stack, 12)) != 0, :30] = np.nan
    assert found(stack) == {}


@given(errors=st.dictionaries(st.integers(6, 41), st.sampled_from([-0.05, 0.2, 3]), max_size=2))
def test_wrong_baselines_of_pairs_are_found_by_their_loops(errors):
    stack = stack_of()
    kz = stack.kz.values + [errors.get(layer, 0) for layer in range(len(stack))]
    assert found(with_kz(stack, kz)) == {name_of(stack, i): Flaw.OPEN_BASELINES for i in errors}


def test_one_baseline_among_1779_is_found():
    passes = Passes(np.zeros((4, 5)), images=300)
    stack = passes.multilooked(pairs=passes.chain(6), looks=2)
    kz = stack.kz.values + passes.rng.normal(0, 0.001, 1779) + 0.04 * (np.arange(1779) == 700)
    assert found(with_kz(stack, kz)) == {name_of(stack, 700): Flaw.OPEN_BASELINES}


def test_pairs_that_lie_in_the_same_loops_go_together():
    stack = stack_of(2)
    kz = stack.kz.values + 0.3 * (np.arange(len(stack)) == 0)
    assert set(found(with_kz(stack, kz))) == {name_of(stack, 0), name_of(stack, 1)}


def test_rough_baselines_are_no_fault():
    stack = stack_of()
    assert found(with_kz(stack, stack.kz + np.random.default_rng(0).normal(0, 0.01, 48))) == {}


def test_a_pair_without_a_baseline_is_set_aside():
    stack = stack_of()
    kz = np.where(np.arange(48) == 9, np.nan, stack.kz)
    assert found(with_kz(stack, kz)) == {name_of(stack, 9): Flaw.NO_BASELINE}


@NETWORKS
@pytest.mark.parametrize(("image", "error"), [(5, 1.6), (0, -0.4), (14, 0.3)])
def test_a_dates_wrong_baseline_is_found_by_the_heights(links, image, error):
    stack = stack_of(links)
    kz = stack.kz.values + error * sides_of(stack, date := date_of(stack, image))
    assert found(with_kz(stack, kz)) == {date: Flaw.WRONG_BASELINE}


@pytest.mark.parametrize("seed", [3, 4, 6])
def test_the_atmosphere_across_the_walls_of_one_roof_is_no_wrong_baseline(seed):
    roof = np.zeros((64, 80))
    roof[20:40, 10:34] = 30
    stack = Passes(roof, images=18, seed=seed).multilooked(dem=100.0)
    for window in np.s_[:, :], np.s_[18:42, 7:37], np.s_[20:42, 10:37], np.s_[18:40, 10:34]:
        assert found(stack[:, *window]) == {}


@NETWORKS
@pytest.mark.parametrize("year", ["2013", "2024"])
def test_a_mistyped_year_is_found(links, year):
    stack = stack_of(links)
    date = date_of(stack, 5)
    typed = year + date[4:]
    ends = (np.where(e == date, typed, e) for e in (stack.reference_date, stack.secondary_date))
    assert found(with_dates(stack, *ends)) == {typed: Flaw.WRONG_YEAR}


@NETWORKS
def test_dates_of_noise_are_found(links):
    stack = stack_of(links)
    assert found(with_noise(stack, date := date_of(stack, 5))) == {date: Flaw.NOISE}


def test_conjugated_pairs_and_a_file_of_other_dates_are_found_by_loops_of_phase():
    stack = stack_of()
    stack.values[[3, 20]] *= -1
    stack.values[31] = stack.values[np.abs(stack.kz.values - stack.kz.values[31]).argmax()]
    causes = {3: Flaw.CONJUGATED, 20: Flaw.CONJUGATED, 31: Flaw.OTHER_DATES}
    assert found(stack) == {name_of(stack, layer): cause for layer, cause in causes.items()}


def test_loops_of_four_serve_where_there_are_no_triangles():
    passes = town()
    pairs = [(a, a + step) for a in range(IMAGES) for step in (1, 3) if a + step < IMAGES]
    stack = passes.multilooked(0.85, pairs)
    stack.values[14] *= -1
    assert found(stack) == {name_of(stack, 14): Flaw.CONJUGATED}


def test_a_conjugated_pair_outside_loops_is_found_by_the_heights():
    stack = stack_of(0)
    layer = int(np.abs(stack.kz.values).argmax())
    stack.values[layer] *= -1
    assert found(stack) == {stack.secondary_date.values[layer]: Flaw.CONJUGATED}


def test_a_baseline_that_jumps_in_sign_is_found_and_one_that_passes_through_zero_is_not():
    stack = stack_of()
    kz = stack.kz.values[:, None, None] + np.zeros(SHAPE)
    short, long = np.abs(stack.kz.values).argsort()[[0, -1]]
    kz[short] += np.linspace(-0.02, 0.02, SHAPE[1])
    kz[long, 25:] *= -1
    assert found(stack.assign_coords(kz=(stack.dims, kz))) == {name_of(stack, long): Flaw.FLIPPING}
    kz[:, 25:] *= -1
    assert fault_of(stack.assign_coords(kz=(stack.dims, kz))) is Fault.FLIPPING


@NETWORKS
def test_baselines_all_alike_or_without_sign_are_refused(links):
    stack = stack_of(links, seed=1)  # of which a single reference has four negative baselines
    assert fault_of(with_kz(stack, np.full(len(stack), 0.1))) is Fault.ALIKE
    assert fault_of(with_kz(stack, abs(stack.kz))) is Fault.UNSIGNED


def test_baselines_in_the_wrong_rows_are_refused():
    stack = stack_of()
    assert fault_of(with_kz(stack, stack.kz.values[::-1])) is Fault.OPEN_BASELINES


def test_pairs_of_the_same_dates_need_not_be_of_the_same_images():
    rng, stack = np.random.default_rng(0), stack_of()
    kz = rng.normal(0, 0.15, len(stack))
    phase = kz[:, None, None] * HEIGHT + rng.normal(0, 0.2, stack.shape)
    assert found(with_kz(stack.copy(data=phase), kz)) == {}


@NETWORKS
def test_many_conjugated_pairs_are_refused_until_their_signs_are_given(links):
    stack = stack_of(links)
    signs = ("baseline", np.where(np.arange(len(stack)) < len(stack) * 0.6, 1, -1))
    stack.values *= signs[1][:, None, None]
    assert fault_of(stack) is (Fault.CONJUGATED if links == 3 else Fault.OPPOSED)
    assert found(stack.assign_coords(sign=signs, motion_sign=signs)) == {}


def test_sorted_dates_of_a_single_reference_are_refused_until_their_order_is_given():
    stack = stack_of(0)
    is_earlier = (stack.secondary_date < stack.reference_date).values
    named = with_dates(stack, *np.sort([stack.reference_date, stack.secondary_date], axis=0))
    assert fault_of(named) is Fault.SORTED_DATES
    assert found(named.assign_coords(motion_sign=("baseline", 1 - 2 * is_earlier))) == {}


def test_an_earthquake_beside_the_single_reference_is_not_taken_for_sorted_dates():
    slip = 0.4 * np.indices(SHAPE)[1] * (np.arange(IMAGES) > IMAGES // 2)[:, None, None]
    passes = town(extra=slip)
    assert found(passes.multilooked(0.85, passes.star())) == {}


@pytest.mark.parametrize("as_given", [lambda stack: stack, lambda stack: as_points(stack)[0]])
def test_images_and_points_on_a_time_axis_are_checked(as_given):
    stack = images_of()
    assert found(as_given(stack)) == {}
    assert fault_of(as_given(with_kz(stack, abs(stack.kz)))) is Fault.UNSIGNED
    stack.values[11] = np.exp(1j * np.random.default_rng(0).uniform(0, 2 * np.pi, SHAPE))
    stack = with_kz(stack, stack.kz.values + (np.arange(IMAGES) == 3))
    days = np.datetime_as_string(stack.time.values, "D")
    assert found(as_given(stack)) == {days[3]: Flaw.WRONG_BASELINE, days[11]: Flaw.NOISE}


def test_scatterers_among_clutter_are_checked():
    rng = np.random.default_rng(0)
    stack = town().single_look(15.0 * (rng.random(SHAPE) < 0.12))
    assert found(stack) == {}
    kz = stack.kz.values + sides_of(stack, date := date_of(stack, 2))
    assert found(with_kz(stack, kz)) == {date: Flaw.WRONG_BASELINE}


def test_the_ranking_begins_with_what_is_set_aside_and_then_the_worst():
    stack = stack_of()
    bad, poor = date_of(stack, 5), date_of(stack, 12)
    stack = with_noise(with_noise(stack, bad), poor, np.indices(SHAPE)[0] > 20)
    ranking = rank(screened(stack))
    first, second, *rest = ranking.dates
    assert (first.name, first.cause, second.name, second.cause) == (bad, Flaw.NOISE, poor, None)
    assert abs(first.coherence) < 0.2 < second.coherence < 0.8 < rest[-1].coherence
    assert sorted(pair.layers[0] for pair in ranking.pairs[:6]) == list(first.layers)
    assert len(ranking.pairs) == len(stack)


@settings(max_examples=60)
@given(
    links=st.sampled_from([3, 1, 0]),
    layers=st.sampled_from([np.s_[:], np.s_[:2], np.s_[:3], np.s_[::4], np.r_[0:9, 0:9]]),
    pixels=st.sampled_from([np.s_[:, :], np.s_[0, 0], np.s_[3], np.s_[:1, :2], np.s_[:9, :9]]),
    values=st.sampled_from(["as given", "one value", "noise", "mostly missing", "an empty layer"]),
    named=st.booleans(),
)
def test_odd_but_sound_stacks_are_left_whole(links, layers, pixels, values, named):
    stack, rng = stack_of(links).drop_vars("coherence"), np.random.default_rng(0)
    if values in ("one value", "noise"):
        stack.values = 0.5 + (values == "noise") * rng.uniform(-np.pi, np.pi, stack.shape)
    stack.values[rng.random(stack.shape) < 0.8 * (values == "mostly missing")] = np.nan
    stack.values[: int(values == "an empty layer")] = np.nan
    if named:
        ends = stack.reference_date.values, stack.secondary_date.values
        stack = with_dates(
            stack, *(np.char.add("pass ", np.char.replace(e, "-", "_")) for e in ends)
        )
    screening = screened(stack[layers][(slice(None), *np.index_exp[pixels])])
    assert screening.culprits == ()
    assert all(standing.cause is None for standing in rank(screening).pairs)


def test_two_bands_on_the_same_dates_are_two_networks():
    stack = stack_of(2)
    passes = town(kz_spread=0.06)
    passes.velocity = passes.velocity / 2
    other = passes.multilooked(0.85, dem=100.0).assign_coords(wavelength=2 * stack.wavelength)
    both = xr.concat([stack, other], "baseline", coords="different", compat="equals")
    assert found(both) == {}
    kz = both.kz.values + 0.3 * (np.arange(len(both)) == 45)
    assert found(with_kz(both, kz)) == {name_of(both, 45): Flaw.OPEN_BASELINES}
