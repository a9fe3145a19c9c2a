import numpy as np

from insar_concerto.estimate.noise.model import gaussian_noise
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.model.acquisitions import Acquisitions
from insar_concerto.model.network import Network
from insar_concerto.model.observe import observe
from insar_concerto.model.terms import QUANTITIES


def test_zeros_in_some_pairs_are_missing_and_zeros_in_all_are_data():
    network = Network.of_pairs([(0, 1), (1, 2), (2, 3)])
    images = Acquisitions(network).with_term(QUANTITIES[0], np.array([0.01, -0.03, 0.05]))
    phase = np.array([[0.3, 0.3, 0], [0.5, 0.5, 0], [0.2, 0, 0]], np.float32)
    seen = observe(Pixels(phase), images, gaussian_noise(0.2, 3))
    assert seen.incomplete.tolist() == [False, True, False]
    assert np.count_nonzero(seen.linked.weights, axis=0).tolist() == [4, 3, 4]
