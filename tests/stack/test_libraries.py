"""What the package takes from libraries beyond their documented names. An upgrade fails here."""

import numpy as np
from dask.array.overlap import ensure_minimum_chunksize

import insar_concerto as ic
from files import write_stack
from insar_concerto.estimate.simd import compiler
from insar_concerto.stack import gaps


def test_dask_merges_chunks_that_are_smaller_than_a_halo():
    assert min(sizes := ensure_minimum_chunksize(4, (9, 9, 2))) >= 4
    assert sum(sizes) == 20


def test_a_selection_from_the_readers_array_is_known_by_its_graph(tmp_path):
    stack = ic.open_stack(write_stack(tmp_path, np.ones((5, 30, 30), np.float32)), chunks=8)
    assert gaps._is_as_read(stack.isel(y=slice(3, 20)).chunk(x=15).data)
    assert not gaps._is_as_read(stack.fillna(0).data)


def test_numba_has_the_options_that_make_kernels_fast():
    wanted = dict.fromkeys(("no_cfunc_wrapper", "_nrt", "no_cpython_wrapper", "forceinline"), True)
    assert compiler._if_supported(**wanted) == wanted
