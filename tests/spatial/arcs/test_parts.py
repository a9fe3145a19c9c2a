"""The parts of arcs, each against an exact small answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from insar_concerto.estimate.model import Model
from insar_concerto.spatial.arcs import gaps, graph, leak, pyramid, screens, stitching
from insar_concerto.spatial.arcs.borders import Expectation, arcs_of, regrouped, solve_steps
from insar_concerto.spatial.arcs.dem import correct_by_dem
from insar_concerto.spatial.arcs.ground import find_ground
from insar_concerto.spatial.arcs.regions import Regions, grow
from insar_concerto.spatial.arcs.slopes import guess_steps
from insar_concerto.spatial.arcs.stitching import Seam
from insar_concerto.spatial.arcs.tile import Tile
from insar_concerto.spatial.arcs.walls import walls_of_image
from insar_concerto.stack.arcs import tiling
from truth import AMBIGUITIES


def tile_of(heights, screen=0.0, ambiguities=AMBIGUITIES):
    heights, cycle = np.asarray(heights, float), np.abs(ambiguities).min()
    model = Model(1 / ambiguities[:, None], np.zeros(len(ambiguities), int), np.array([cycle]))
    cycles = (np.multiply.outer(1 / ambiguities, heights) + screen).reshape(len(ambiguities), -1)
    cycles, reach = (cycles - np.rint(cycles)).astype(np.float32), np.array([150.0])
    positions = np.indices(heights.shape).reshape(2, -1)
    return Tile(cycles, np.full_like(cycles, 2000), model, reach, reach, positions, heights.shape)


def as_set(edges):
    return set(map(tuple, edges.T.tolist()))


def test_edges_of_an_image_of_near_points_and_of_a_triangulation():
    assert graph.adjacent_edges((2, 2)).T.tolist() == [[0, 1], [2, 3], [0, 2], [1, 3]]
    kite = np.array([[0, 0, 0, 5, -5], [99, -1, 1, 0, 0]], float)
    nodes = np.arange(1, 5)
    assert as_set(graph.triangulated_edges(kite, nodes)) == {(1, 2), (1, 3), (2, 3), (1, 4), (2, 4)}
    line = np.array([[0, 0, 0, 0], [0, 1, 5, 7]], float)
    assert as_set(graph.nearest_edges(line, np.arange(4), 1)) == {(0, 1), (2, 3)}
    assert as_set(graph.triangulated_edges(line, np.array([0, 3]))) == {(0, 3)}


def test_an_arc_gives_the_step_from_its_first_pixel_to_its_second():
    tile = tile_of([[0, 7, -60]])
    arcs = arcs_of(tile, np.array([[0, 1], [1, 2]]), np.float32([5, 0]))
    steps = solve_steps(arcs, tile, Expectation(tile.step_prior()))
    np.testing.assert_allclose(steps.values - arcs.gap, [[7, -67]], atol=0.01)
    np.testing.assert_allclose(arcs.weight, 1000)


def test_a_step_across_a_gap_is_no_surer_than_that_no_screen_slips():
    tile, spread = (
        tile_of([[10, 25]], ambiguities=np.geomspace(20, 90, 24) * (-1) ** np.arange(24)),
        0.15,
    )
    arcs = arcs_of(tile, np.array([[0], [1]]), screen_variance=spread**2)
    steps = solve_steps(arcs, tile, Expectation(tile.step_prior()))
    screens = np.random.default_rng(0).normal(0, spread, (20_000, 24))
    slips = np.mean(np.abs(screens).max(axis=1) > 0.5)
    assert steps.values[0, 0] == pytest.approx(15, abs=0.01)
    assert 0.8 * slips < np.exp(-steps.margin[0]) < 3 * slips


def test_a_border_sums_its_arcs_whichever_way_they_run():
    tile = tile_of([[0, 50], [3, 58]])
    arcs = arcs_of(tile, np.array([[0, 3], [1, 2]]))
    own, doubts = np.array([[0.0, 0, 3, 8]]), np.array([0.1, 0.2, 0.01, 0.02])
    border = regrouped(arcs, tile.model.columns, np.array([0, 1, 0, 1]), own, doubts)[0]
    assert (border.regions.tolist(), border.count.tolist()) == ([[0], [1]], [2])
    np.testing.assert_allclose(border.length, 2000, rtol=1e-4)
    np.testing.assert_allclose(border.doubt, 0.03)
    step = solve_steps(border, tile, Expectation(tile.step_prior()))
    np.testing.assert_allclose(step.values - border.gap, 50, atol=0.01)
    assert step.margin[0] == pytest.approx(-np.log(0.03), abs=0.05)


@given(st.integers(0, 999))
def test_regions_add_up_the_steps(seed):
    heights = np.random.default_rng(seed).uniform(0, 12, (5, 6)).cumsum(axis=1)
    tile = tile_of(heights)
    arcs = arcs_of(tile, graph.adjacent_edges(heights.shape))
    regions, left = grow(arcs, np.ones(30), tile, Expectation(tile.step_prior()), "fresh")
    assert (regions.sizes.tolist(), len(left)) == ([30], 0)
    assert np.ptp(regions.values[0] - heights.ravel()) < 0.05


def test_slopes_are_followed_past_where_one_arc_would_turn_back():
    slopes = np.linspace(0, 42, 40)
    tile = tile_of(np.tile(np.append(0, slopes.cumsum()), (6, 1)), 0.0, np.array([21.0, 30.0]))
    guess, trust = guess_steps(tile)
    assert np.abs(guess[:240].reshape(6, 40) - slopes).max() < 0.3 * 21
    assert not guess[240:].any()
    assert (trust == 1).all()


def test_a_wall_is_found_on_a_slope():
    y, x = np.indices((12, 16))
    heights = 4.0 * x + y + 9 * (x >= 8)
    edges = graph.adjacent_edges(heights.shape)
    inside = np.ones(edges.shape[1], bool)
    walls, slope, _ = walls_of_image(tile_of(heights), heights.reshape(1, -1), inside)
    assert as_set(edges[:, walls] % 16) == {(7, 8)}
    assert walls.sum() == 12
    np.testing.assert_allclose(slope[walls], 4)


def test_a_gap_is_spanned_only_as_far_as_the_screens_allow():
    ramps = np.multiply.outer([1, -1, 1, -1, 1], np.indices((60, 60))[1]) / 100
    tile, edges = tile_of(np.zeros((60, 60)), ramps), np.array([[0, 0, 0], [2, 8, 50]])
    whole = Regions(np.zeros(3600, int), np.zeros((1, 3600)), np.zeros(3600), np.array([3600.0]))
    near, across, far = gaps.screen_variances(tile, whole, np.arange(3600), edges, 1.0)
    assert near == 0
    assert across == pytest.approx(0.08**2 / 2 * 5 / 4, rel=0.25)  # over all directions
    assert np.isnan(far)


def test_screens_are_unwrapped_and_leave_out_each_nodes_own_phase():
    positions, nodes = np.indices((30, 40)).reshape(2, -1), np.arange(1200)
    ramp = 0.08 * positions[1][None].astype(np.float32)
    residuals = ramp - np.rint(ramp)
    residuals[0, 620] += 0.3
    cells, ones = screens.Cells.over(positions, 1, (30, 40)), np.ones_like(ramp)
    found = screens.find_screens(
        screens.NodeResiduals(nodes, residuals, ones), cells, np.ones((30, 40), int), nodes
    )
    inner = (found - ramp).reshape(30, 40)[:, 5:-5]
    assert np.ptp(inner[:8]) < 1e-3
    assert inner[15, 15] == pytest.approx(inner[0, 15], abs=1e-3)


def test_ties_give_what_the_second_tile_lacks():
    pixels, one = np.arange(8), np.ones(8, int)
    heights = np.array([pixels, -pixels], float)
    second = Seam(pixels + 1, 2 * one, heights + np.c_[[1 - 10, -1 - 3]], one > 0)
    second.values[0, 0] += 21
    (tie,) = stitching.find_ties(Seam(pixels, one, heights, one > 0), second, [21, 1])
    assert (tie.first, tie.second, tie.agreeing, tie.disagreeing) == (1, 2, 6, 1)
    assert (tie.shift.tolist(), tie.torn) == ([10, 3], 0)
    second.values[1, :3] += 2
    (tie,) = stitching.find_ties(Seam(pixels, one, heights, one > 0), second, [21, 1])
    assert tie.torn > 1


def test_a_loop_of_ties_shares_its_error():
    steps = [(0, 1, 10.0), (1, 2, 20.0), (0, 2, 33.0), (2, 3, 5.0)]
    ties = [stitching.Tie(a, b, np.array([s]), 50 if b < 3 else 2, 0) for a, b, s in steps]
    group, shifts = stitching.connect(4, ties, 1, 21)
    assert len(set(group[:3])) == 1
    assert group[3] != group[0]
    levelled = stitching.level(ties, group, shifts, 21)[:3, 0]
    np.testing.assert_allclose(levelled - levelled[0], [0, 11, 32], atol=1e-3)


def test_guesses_hang_groups_on_the_main_one_with_their_doubts():
    shifts, group = np.array([[0.0], [7], [2], [5], [9]]), np.array([0, 0, 2, 3, 4])
    guesses = [(1, 2, 0.1), (3, 2, 0.2), (0, 3, 0.9)]
    group, shifts, doubt = stitching.hang(guesses, group, shifts, np.array([9, 0, 1, 1, 1]))
    assert group.tolist() == [0, 0, 0, 0, 4]
    assert shifts.ravel().tolist() == [0, 7, 7, 7, 9]
    np.testing.assert_allclose(doubt, [0, 0, 0.1, 0.3, 0], atol=1e-9)


def test_tiles_own_each_pixel_once_and_compare_the_same_ones(monkeypatch):
    monkeypatch.setattr(tiling, "LARGEST_TILE", 50)
    layout = tiling.tile_image((50, 101), 4)
    left, right = layout.tiles
    assert layout.neighbours == [(0, 1)]
    assert sorted([*left.numbers[left.own], *right.numbers[right.own]]) == list(range(5050))
    assert left.numbers[left.shared].tolist() == right.numbers[right.shared].tolist()
    assert set(left.positions[1, left.shared]) == set(range(34, 66))


@given(st.integers(1, 40), st.integers(1, 40))
def test_the_bands_add_up_to_the_known_cells(rows, columns):
    rng = np.random.default_rng([rows, columns])
    image, known = rng.normal(size=(1, rows, columns)), rng.random((rows, columns)) < 0.7
    bands, _ = pyramid.split(image.astype(np.float32), known)
    np.testing.assert_allclose(
        pyramid.merge(bands, np.ones(len(bands)))[0, known], image[0, known], atol=1e-4
    )


def survey_of(height, witnesses):
    return leak.CoarseGrid(np.ones(height.shape, bool), height, witnesses, 0 * height + 1e-4, None)


def test_witnesses_are_as_large_as_the_leak_and_blind_to_the_model():
    rng = np.random.default_rng(0)
    model = Model(rng.normal(size=(7, 2)), np.ones(7, int), np.ones(2))
    witnesses = leak.witnesses(model)
    np.testing.assert_allclose(witnesses @ np.c_[model.design, np.ones(7)], 0, atol=1e-9)
    gains = np.linalg.pinv(np.c_[model.design, np.ones(7)])[0]
    np.testing.assert_allclose(witnesses @ witnesses.T, gains @ gains * np.eye(4), atol=1e-7)


def test_the_leak_of_ramps_grows_from_the_reference():
    y, x = np.indices((21, 31), dtype=np.float32)
    survey = survey_of(0 * y, np.array([2 * x, 4 * y]))
    expected = (4 * (x - 3) ** 2 + 16 * (y - 5) ** 2) / 2
    np.testing.assert_allclose(leak.leak_variance(survey, (5, 3)), expected, atol=0.01, rtol=1e-4)
    assert leak.leak_variance(survey, None)[10, 15] == pytest.approx(0, abs=1e-3)


def test_the_dem_takes_nothing_without_a_leak_and_a_ramp_with_one():
    y, x = np.indices((40, 50), dtype=np.float32)
    height = 0.5 * x + np.random.default_rng(0).normal(0, 0.3, x.shape).astype(np.float32)
    assert np.ptp(correct_by_dem(survey_of(height, np.zeros((4, 40, 50)))).broad) < 1e-3
    ramps = np.array([0.5 * x, -0.5 * y, 0.4 * (x + y), 0.3 * x])
    assert np.abs(correct_by_dem(survey_of(height, ramps)).broad - 0.5 * x).max() < 0.2


@pytest.mark.parametrize("roofs", [0, 0.75])
def test_the_ground_is_found_under_many_roofs(roofs):
    rng = np.random.default_rng(0)
    heights = rng.normal(7, 2, 5000) + (rng.random(5000) < roofs) * rng.gamma(3, 10, 5000)
    ground = find_ground(heights)
    assert (ground.level, ground.deviation) == pytest.approx((7, 2), abs=0.6)
