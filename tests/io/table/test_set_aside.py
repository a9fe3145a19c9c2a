import re

import h5py
import numpy as np
import pytest

import insar_concerto as ic
from files import write_stack
from products import WRITERS
from products.scene import DATES, FIRST, SCENE, Scene, check_heights, opened

BAD = "20200122"
FOUR_PAIRS = Scene((*SCENE.pairs, (FIRST, BAD)), SCENE.heights | {BAD: 77})
LINE = "2020-01-03_2020-01-22: "


def substitute(path, pattern, replacement):
    text, count = re.subn(pattern, replacement, path.read_text())
    assert count
    path.write_text(text)


def in_mintpy(folder):
    with h5py.File(folder / "inputs/ifgramStack.h5", "a") as file:
        file["bperp"][3] = np.nan


FAULTS = {
    "hyp3_gamma": lambda f: substitute(
        next(f.glob(f"*/*{BAD}*.txt")), "Baseline: .*", "Baseline: nan"
    ),
    "hyp3_burst": lambda f: next(f.glob(f"*/*{BAD}*.txt")).unlink(),
    "isce2_tops": lambda f: substitute(next(f.glob(f"baselines/*{BAD}/*")), r"\): .*", "): nan"),
    "isce2_stripmap": lambda f: next(f.glob(f"baselines/*{BAD}.txt")).unlink(),
    "gamma": lambda f: next(f.glob(f"*{BAD}_base.par")).unlink(),
    "snap": lambda f: substitute(f / "stack.dim", '22Jan2020"', '23Jan2020"'),
    "licsar": lambda f: substitute(f / "metadata/baselines", f".*{BAD}.*", ""),
    "mintpy": in_mintpy,
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_pair_without_its_baseline_is_set_aside_by_name(name, tmp_path, cli):
    WRITERS[name](tmp_path / "product", FOUR_PAIRS)
    FAULTS[name](tmp_path / "product")
    stack, warned = check_heights(tmp_path / "product")
    assert list(stack.secondary_date) == list(DATES[1:])
    assert f"{FIRST}_{BAD}" in warned
    assert stack.attrs["set_aside"].startswith(LINE)
    cli("import", tmp_path / "product", "-o", tmp_path / "stack.csv")
    assert opened(tmp_path / "stack.csv")[0].attrs["set_aside"] == stack.attrs["set_aside"]


def dated_table(folder, *baselines):
    days = ["15/01/2020", "22/01/2020", "27/01/2020", "08/02/2020", "20/02/2020"]
    return write_stack(folder, height_of_ambiguity=baselines, date1="03/01/2020", date2=days)


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A"])
def test_so_is_a_row_of_a_table(cell, tmp_path):
    with pytest.warns(ic.InputWarning, match="row 3"):
        stack = ic.open_stack(dated_table(tmp_path, 30, cell, 50, 70, 90))
    assert list(stack.height_of_ambiguity) == [30, 50, 70, 90]
    assert stack.attrs["set_aside"] == f"{LINE}it has no baseline"


def test_a_general_lack_is_refused(tmp_path):
    with pytest.raises(ic.InputError, match="row 3, column 'height_of_ambiguity'"):
        ic.open_stack(dated_table(tmp_path, 30, "nan", "nan", "nan", 90))
