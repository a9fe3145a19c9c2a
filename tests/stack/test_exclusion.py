import json

import numpy as np
import pytest

import insar_concerto as ic
from dated import Images, chain, star
from insar_concerto.stack.exclusion import without_dates

DATES = np.array(["2022-01-09", "2022-01-20", "2022-02-11", "2022-02-22", "2022-03-05"])


def stack_of(pairs):
    first, second = DATES[np.transpose(pairs)]
    dates = {"reference_date": ("baseline", first), "secondary_date": ("baseline", second)}
    return Images(5).stack(pairs).assign_coords(dates)


def pairs_of(stack):
    ends = np.searchsorted(DATES, [stack.reference_date, stack.secondary_date])
    return list(map(tuple, ends.T.tolist()))


@pytest.mark.parametrize("typed", ["2022-02-11", "20220211", "2022/02/11", " 11 Feb 2022"])
def test_a_date_takes_all_its_pairs_with_it(typed):
    left = without_dates(stack_of(chain(5)), "baseline", [typed])
    assert pairs_of(left) == [pair for pair in chain(5) if 2 not in pair]
    assert left.set_aside == "2022-02-11: excluded by the user"


@pytest.mark.parametrize(
    "typed",
    ["2022-01-20_2022-02-11", "20220211_20220120", "20220120-20220211", "20220120 20220211"],
)
def test_a_pair_goes_alone_in_either_order(typed):
    left = without_dates(stack_of(chain(5)), "baseline", [typed])
    assert pairs_of(left) == [pair for pair in chain(5) if pair != (1, 2)]


def test_images_on_a_time_axis_are_found_by_their_day():
    times = DATES.astype("M8[s]") + np.timedelta64(17, "h")
    stack = Images(5).stack(chain(5)[:5]).drop_vars(["reference_date", "secondary_date"])
    stack = stack.assign_coords(time=("baseline", times)).assign_attrs(looks=[1, 2, 3, 4, 5])
    left = without_dates(stack, "baseline", ["20220120,20220305"])
    np.testing.assert_array_equal(left.time, times[[0, 2, 3]])
    assert left.looks == [1, 3, 4]


@pytest.mark.parametrize(
    ("pairs", "typed", "message"),
    [
        (chain(5), "2022-02-12", "no image of 2022-02-12. The nearest is 2022-02-11"),
        (chain(5), "20220109_20220305", "not that pair"),
        (chain(5), "winter", "neither a date nor a pair"),
        (star(5), "2022-02-11", "leaves 0 of 4 layers"),
    ],
)
def test_bad_exclusion(pairs, typed, message):
    with pytest.raises(ic.InputError, match=message):
        without_dates(stack_of(pairs), "baseline", [typed])


def test_the_command_line_reports_what_it_left_out(cli, tmp_path):
    stack_of(chain(5)).to_netcdf(path := tmp_path / "stack.nc")
    options = ("--spatial", "none", "--motion", "none", "--height-range", 0, 150)
    cli("unwrap", path, "-o", tmp_path / "out", "--exclude", "20220305", *options)
    solution = json.loads((tmp_path / "out" / "report.json").read_text())["solution"]
    assert solution["set_aside"].startswith("2022-03-05: excluded")
    assert len(solution["kz"]) == 5
