import datetime as dt

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from dated import Images
from insar_concerto.settings import Settings
from insar_concerto.stack.date_columns import read_dates
from insar_concerto.stack.dates import Dates, dates_of, has_dates, layer_dates
from insar_concerto.stack.scene import prepare

FORMS = (
    "%Y-%m-%d", "%Y%m%d", "%b %d, %Y", "%A %d %B %Y", "%d-%b-%y", "%Y-%j", "S1A_%Y%m%d.slc",
    "%Y%m%d.0", "%Y/%m/%d", "%Y.%m.%d", "%d%b%Y", "%d-%b-%Y",
    "%d %b %Y", "%d.%m.%Y", "%Y-%m-%dT00:00:00Z", " %Y%m%dT000000 ",
)  # fmt: skip
DAYS = st.dates(dt.date(1991, 1, 1), dt.date(2060, 1, 1))


def years_of(values):
    column = read_dates(values)
    return Dates(None, column.values, column.doubt).spans


@pytest.mark.parametrize("form", FORMS)
@given(days=st.lists(DAYS, min_size=2, max_size=4))
def test_every_form_gives_the_years_since_the_earliest(form, days):
    expected = [(day - min(days)).days / 365.25 for day in days]
    np.testing.assert_allclose(years_of(np.array([d.strftime(form) for d in days])), expected)


@pytest.mark.parametrize(
    "dates",
    [
        np.array([20240301, 20240228]),
        np.array([20240301.0, 20240228.0]),
        np.array([b"20240301", b"20240228"]),
        np.array(["2024-3-1", "2024-2-28"]),
        np.array(["2024-03-01", "2024-02-28"], "M8[ns]"),
        np.array([dt.date(2024, 3, 1), dt.date(2024, 2, 28)]),
    ],
    ids=str,
)
def test_numbers_bytes_and_objects_are_dates_too(dates):
    np.testing.assert_allclose(years_of(dates) * 365.25, [2, 0])


@pytest.mark.parametrize("text", ["03/04/2024", "master", "7", "12345", "", "2024-02-30"])
def test_names_and_doubtful_dates_give_no_years(text):
    assert years_of(np.array(["2024-01-01", text])) is None


def test_only_different_dates_or_a_time_axis_make_repeat_passes():
    images = Images(4)
    stack, names = images.stack(), ["reference_date", "secondary_date"]
    timed = stack.drop_vars(names).rename(baseline="time").assign_coords(time=images.dates[:3])
    stacks = (
        stack, timed, stack.assign_coords(secondary_date=stack.reference_date),
        stack.drop_vars(names[0]), timed.assign_coords(time=[1, 2, 3]),
    )  # fmt: skip
    scenes = [prepare(each, Settings(), None, None) for each in stacks]
    assert [has_dates(scene) for scene in scenes] == [True, True, False, False, False]
    assert [len(dates_of(scene).images) for scene in scenes[:2]] == [4, 3]


SPELLINGS = {
    form: lambda day, form=form: day.strftime(form)
    for form in ("%y%m%d", "%d%m%y", "%m%d%y", "%d%m%Y", "%d/%m/%Y", "%m/%d/%y %I:%M %p", "%Y%j")
} | {
    "without its zero": lambda day: int(f"{day:%d%m%Y}"),
    "decimal year": lambda day: round(day.year + (int(f"{day:%j}") - 1) / 365.25, 4),
    "spreadsheet": lambda day: (day - dt.date(1899, 12, 30)).days,
    "MATLAB": lambda day: day.toordinal() + 366,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@given(
    start=st.dates(dt.date(2001, 1, 1), dt.date(2022, 1, 1)),
    cycle=st.sampled_from([6, 11, 12, 35]),
    passes=st.sets(st.integers(2, 30), min_size=5, max_size=9),
)
def test_a_missions_dates_settle_their_own_order(spelling, start, cycle, passes):
    days = [start + dt.timedelta(cycle * number) for number in (0, 1, *passes)]
    assert read_dates(map(SPELLINGS[spelling], days)).values.astype("M8[D]").tolist() == days


def test_two_sensible_readings_are_both_named():
    doubt = read_dates(["01/02/2021", "01/03/2021", "05/04/2021"]).doubt
    assert "2021-02-01 (day first) or 2021-01-02 (month first)" in doubt


@pytest.mark.parametrize(
    "names", [36012 + 175 * np.arange(8), [2021.1, 2021.25], ["13/01/2021", "01/14/2021"]], ids=str
)
def test_orbits_coarse_years_and_mixed_orders_are_not_read(names):
    assert read_dates(names).doubt


NOON = pd.to_datetime(["2021-01-09 12:00", "2021-01-21 12:00", "2021-02-02 12:00"])
KINDS = {
    "days": NOON.values.astype("M8[D]"),
    "objects": NOON.date,
    "integers": [20210109, 20210121, 20210202],
    "bytes": np.array(["20210109", "20210121", "20210202"], "S"),
    "stamps": NOON,
    "zoned": NOON.tz_localize("UTC").tz_convert("Pacific/Auckland"),
    "local midnight": NOON.normalize().tz_localize("Asia/Tokyo"),
    "mixture": np.array([20210109, "21 Jan 2021", dt.date(2021, 2, 2)], object),
}


@pytest.mark.parametrize("first", KINDS)
def test_all_types_mean_the_same_images_on_every_route(first):
    blank, days = xr.DataArray(np.zeros(2), dims="baseline"), KINDS["days"]
    for second in KINDS.values():
        ends = {"master": KINDS[first][:2], "secondary_date": second[1:]}
        coords = {name: ("baseline", values) for name, values in ends.items()}
        for stack in (blank.assign_coords(coords), blank.assign_attrs(ends)):
            dates = layer_dates(stack, "baseline")
            np.testing.assert_array_equal(dates.images.astype("M8[D]"), days)
    axis = layer_dates(xr.DataArray(np.zeros(3), {"time": KINDS[first]}), "time")
    np.testing.assert_allclose(axis.spans * 365.25, [0, 12, 24])


def test_images_of_one_day_stay_apart():
    times = np.datetime64("2021-01-09") + np.arange(3) * np.timedelta64(10, "m")
    np.testing.assert_array_equal(read_dates(times).values, times)
