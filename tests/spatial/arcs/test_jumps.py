"""What one date's dense fringes or sharp jump cut off, and what they leave alone."""

import numpy as np

from insar_concerto.spatial.arcs.jumps import cut_off_by_jumps

SHAPE, DATES, QUAKE = (60, 70), 16, 9
Y, X = np.indices(SHAPE)
DISTANCE = np.hypot(Y - 30, X - 35)


def in_doubt(change, lost):
    changes = np.random.default_rng(0).normal(0, 0.01, (DATES, *SHAPE)).astype(np.float32)
    support = np.ones_like(changes)
    changes[QUAKE] += change
    support[QUAKE, lost] = 0
    found = dict(cut_off_by_jumps(changes, support, np.ones(DATES)))
    assert set(found) == {QUAKE}
    return found[QUAKE]


def test_ground_that_is_lost_in_dense_fringes_is_in_doubt():
    cells = in_doubt(0.25 * np.clip(14 - DISTANCE, 0, 6), DISTANCE < 8)
    assert cells[DISTANCE < 8].all()
    assert not cells[DISTANCE > 20].any()


def test_a_jump_of_one_date_cuts_off_its_smaller_side_alone():
    cells = in_doubt(1.3 * (X > 50), np.zeros(SHAPE, bool))
    assert cells[X > 53].all()
    assert not cells[X < 45].any()
