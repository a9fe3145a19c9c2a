from itertools import pairwise

import numpy as np
import pytest

import insar_concerto as ic
from files import write_stack
from insar_concerto.stack.dates import layer_dates
from truth import AMBIGUITIES

DAYS = np.datetime64("2021-01-09") + 12 * np.arange(len(AMBIGUITIES) + 1)
SLASHED = [f"{day:%d/%m/%Y}" for day in DAYS.tolist()]
COMPACT = [f"{day:%Y%m%d}" for day in DAYS.tolist()]


@pytest.mark.parametrize(
    "columns",
    [
        {"Master": SLASHED[:-1], "Slave": SLASHED[1:]},
        {"reference": DAYS[:-1], "secondary_date": COMPACT[1:]},
        {"reference_time (UTC)": DAYS[:-1], "secondary_time (UTC)": DAYS[1:]},
        {"date12": [f"{a}_{b}" for a, b in pairwise(COMPACT)]},
        {"master": "a.slc", "slave": DAYS[:-1], "date1": DAYS[:-1], "date2": DAYS[1:]},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_usual_headings_give_times_to_select_by(columns, tmp_path):
    stack = ic.open_stack(write_stack(tmp_path, **columns))
    np.testing.assert_array_equal(stack.reference_time, DAYS[:-1])
    np.testing.assert_array_equal(stack.secondary_time, DAYS[1:])
    assert stack.secondary_date.dtype.kind == "U"


def test_a_part_keeps_the_reading_of_the_whole_but_new_dates_win(tmp_path):
    stack = ic.open_stack(
        write_stack(tmp_path, date1="01/02/2021", date2=["02/02/2021", *SLASHED[2:]])
    )
    assert layer_dates(stack[:1], "baseline").spans * 365.25 == pytest.approx(1)
    moved = stack[:1].assign_coords(reference_date="2021-01-23")
    assert layer_dates(moved, "baseline").spans * 365.25 == pytest.approx(10)


def test_other_things_under_such_headings_are_ignored(tmp_path):
    stack = ic.open_stack(write_stack(tmp_path, reference="Smith 2020", secondary="TDX"))
    assert layer_dates(stack, "baseline") is None


def test_half_of_the_dates_is_named(tmp_path):
    with pytest.warns(ic.InputWarning, match="needs a column 'reference_date'"):
        ic.open_stack(write_stack(tmp_path, secondary_date=DAYS[1:]))
