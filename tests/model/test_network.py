import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twin
from dated import chain, star
from insar_concerto.model.network import Network

NETWORKS = {
    "star": star(7),
    "chain": chain(7, 3),
    "backward pairs": [(a, b) if (a + b) % 3 else (b, a) for a, b in chain(7)],
    "two parts and a lone pair": [*chain(4), *[(a + 4, b + 4) for a, b in chain(3)], (8, 9)],
}


def pairs_of(pairs, seed=0, pixels=70, noise=0.0):
    rng, (first, second) = np.random.default_rng(seed), np.transpose(pairs)
    images = rng.uniform(-0.5, 0.5, (np.max(pairs) + 1, pixels))
    cycles = images[second] - images[first] + rng.normal(0, noise, (len(pairs), pixels))
    return twin.wrap(cycles).astype(np.float32), np.full(cycles.shape, 100, np.float32)


def misfit(network, linked, cycles):
    return twin.wrap(cycles - linked.constants[:, None] - network.incidence @ linked.cycles)


def test_a_small_network_by_hand():
    network = Network.of_pairs([("a", "b"), ("c", "b"), ("x", "y"), ("b", "b")])
    assert network.parts.tolist() == [0, 0, 1, 1, 1]
    assert network.is_linked.tolist() == [True, True, False, False]
    assert network.incidence.tolist() == [
        [0, 0, 1, -1, 0], [0, 0, 1, 0, -1], [1, 0, 0, 0, 0], [0, 1, 0, 0, 0],
    ]  # fmt: skip


@pytest.mark.parametrize(("name", "loops"), [*zip(NETWORKS, (0, 9, 5, 3), strict=True)])
def test_images_give_back_their_pairs(name, loops):
    network, (cycles, weights) = Network.of_pairs(NETWORKS[name]), pairs_of(NETWORKS[name])
    linked = network.link(cycles, weights)
    assert network.loops == loops
    assert np.abs(misfit(network, linked, cycles)).max() < 1e-3
    # A pair's variance is that of two images.
    assert np.allclose(linked.weights, np.where(network.parts > 0, 200, 100)[:, None])


@given(st.integers(0, 999))
def test_linking_is_weighted_least_squares(seed):
    network, (cycles, weights) = (
        Network.of_pairs(chain(6, 3)),
        pairs_of(chain(6, 3), seed, 40, 0.01),
    )
    typical = np.random.default_rng(seed).uniform(50, 400, len(cycles))
    weights[:] = typical[:, None]
    linked = network.link_with(cycles, weights, typical, np.zeros(len(cycles)))
    left = misfit(network, linked, cycles)
    assert np.abs(network.incidence.T @ (weights * left)).max() < 0.06
    np.testing.assert_allclose(linked.closure, np.sum(left**2, axis=0) / network.loops, rtol=0.02)


@pytest.mark.parametrize("lost", range(7))
def test_a_missing_image_has_no_weight_and_the_others_are_right(lost):
    pairs = chain(7, 3)
    network, (cycles, weights) = Network.of_pairs(pairs), pairs_of(pairs)
    gone = np.any(np.equal(pairs, lost), axis=1)
    cycles[gone, ::2] = weights[gone, ::2] = 0
    linked = network.link(cycles, weights)
    assert np.count_nonzero(linked.weights, axis=0).tolist() == [6, 7] * 35
    assert np.abs(misfit(network, linked, cycles)[weights > 0]).max() < 6e-3


def test_pairs_with_constants_of_their_own_are_made_to_close():
    network, (cycles, weights) = Network.of_pairs(chain(7, 3)), pairs_of(chain(7, 3), 0, 600, 0.02)
    cycles = cycles + np.random.default_rng(1).uniform(-0.5, 0.5, (len(cycles), 1)).astype("f4")
    linked = network.link(cycles, weights)
    assert np.sqrt(linked.closure.mean()) == pytest.approx(0.02, rel=0.05)
    assert np.abs(misfit(network, linked, cycles).mean(axis=1)).max() < 2e-3


@pytest.mark.parametrize("network", [Network.of_pairs(chain(5)), Network.unlinked(7)])
def test_given_constants_are_taken_out_and_no_pixel_bears_on_another(network):
    (cycles, weights), constants = pairs_of(chain(5)), np.linspace(-0.4, 0.4, 7)
    shifted, typical = cycles + constants[:, None].astype("f4"), np.full(7, 100.0)
    whole = network.link_with(shifted, weights, typical, constants)
    part = network.link_with(shifted[:, 9:20], weights[:, 9:20], typical, constants)
    assert np.abs(twin.wrap(cycles - network.incidence @ whole.cycles)).max() < 1e-3
    np.testing.assert_array_equal(part.cycles, whole.cycles[:, 9:20])
