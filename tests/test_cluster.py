"""Real worker processes, on loopback."""

import logging
import os
import socket
import time
import weakref
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster

import insar_concerto as ic
from campaigns import Passes, assert_series, bowl
from dated import Images
from files import RANGE, read_raster, write_raster, write_stack
from insar_concerto.cli import scheduling
from insar_concerto.io.geocoding import holding
from insar_concerto.io.output.geotiff import GeoTiff
from insar_concerto.progress import watching_tasks
from insar_concerto.stack.arcs import tiling
from radar import radar_result
from truth import gaussian_stack, town

HEIGHT = town((300, 560))
pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL, local_directory=str(tmp_path_factory.mktemp("workers")),
    ) as running:  # fmt: skip
        yield running


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return write_stack(tmp_path_factory.mktemp("stack"), gaussian_stack(HEIGHT, noise=0.35).values)


def rasters(folder):
    return {path.name: read_raster(path) for path in folder.glob("*.tif")}


@pytest.mark.parametrize("spatial", ["none", "neighbours", "arcs"])
def test_every_mode_gives_the_local_files(cluster, table, cli, tmp_path, monkeypatch, spatial):
    monkeypatch.setattr(tiling, "LARGEST_TILE", 200)
    options = ("--height-range", 0, 200, "--spatial", spatial, "--chunks", 128, "--unwrapped-phase")
    options += ("--reference", 2, 2, HEIGHT[2, 2])
    cli("unwrap", table, "-o", tmp_path / "here", *options)
    cli(
        "unwrap",
        table,
        "-o",
        tmp_path / "there",
        *options,
        "--scheduler",
        cluster.scheduler_address,
    )
    assert np.isfinite(rasters(tmp_path / "there")["height.tif"]).all()
    np.testing.assert_equal(rasters(tmp_path / "there"), rasters(tmp_path / "here"))


def test_an_active_client_does_the_work(cluster, table, monkeypatch):
    local = ic.unwrap(ic.open_stack(table, chunks=128), height_range=RANGE).compute()
    with Client(cluster):
        result = ic.unwrap(ic.open_stack(table, chunks=128), height_range=RANGE)
        monkeypatch.setattr("insar_concerto.stack.by_pixel.estimate", None)  # here, but not there
        xr.testing.assert_identical(result.compute(), local)


def test_the_client_holds_one_block_at_a_time(cluster, table, tmp_path, monkeypatch):
    blocks, alive, write = [], [], GeoTiff.write

    def watched(self, index, block):
        blocks.append(weakref.ref(block))
        alive.append(sum(reference() is not None for reference in blocks))
        write(self, index, block)

    monkeypatch.setattr(GeoTiff, "write", watched)
    with Client(cluster):
        ic.write_geotiff(ic.unwrap(ic.open_stack(table, chunks=256), height_range=RANGE), tmp_path)
    assert len(blocks) == 5 * 6
    assert max(alive) <= 2


def test_killing_a_worker_in_mid_run_changes_nothing(cluster, table, tmp_path):
    marker = str(tmp_path / "killed")

    def die_once(block, block_id=None):
        if block_id == (0, 1, 2) and not Path(marker).exists():
            Path(marker).touch()
            os._exit(1)
        return block

    stack, options = ic.open_stack(table, chunks=128), {"height_range": RANGE, "phase_noise": 0.35}
    ic.write_geotiff(ic.unwrap(stack, **options), tmp_path / "here")
    with Client(cluster):
        deadly = stack.copy(data=stack.data.map_blocks(die_once, meta=stack.data._meta))
        ic.write_geotiff(ic.unwrap(deadly, **options), tmp_path / "there")
    assert Path(marker).exists()
    np.testing.assert_equal(rasters(tmp_path / "there"), rasters(tmp_path / "here"))


@pytest.mark.parametrize("way", ["open_stack", "engine", "zarr"])
def test_rewritten_inputs_never_give_an_earlier_result(cluster, tmp_path, way):
    options, held = {"height_range": RANGE, "phase_noise": 0.1, "spatial": "none"}, []
    table, store = write_stack(tmp_path), tmp_path / "stack.zarr"
    ic.open_stack(table).to_zarr(store, consolidated=False)
    with Client(cluster):
        for height in (HEIGHT[:24, :32], HEIGHT[:24, :32] + 50):
            for i, layer in enumerate(gaussian_stack(height).values):
                write_raster(tmp_path / f"ifg{i}.tif", layer)
                zarr.open_array(store / "wrapped_phase")[i] = layer
            if way == "engine":
                stack = xr.open_dataarray(table, engine="concerto", chunks={})
            else:
                stack = ic.open_stack(store if way == "zarr" else table)
            held.append(ic.unwrap(stack, **options).persist())
            np.testing.assert_allclose(held[-1].height, height, atol=0.01)


def test_progress_on_a_cluster_is_followed(cluster):
    told = []
    with Client(cluster) as client, watching_tasks(lambda *counts: told.append(counts), client):
        dask.compute(*(dask.delayed(time.sleep)(0.2) for _ in range(12)))
    assert told[0][0] == 0 < told[-1][0] <= told[-1][1] <= 13


def test_bad_scheduler(table, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(scheduling, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        outcome = cli("unwrap", table, "-o", tmp_path / "out", "--scheduler", address, status=1)
    assert f"--scheduler {address} cannot be reached" in outcome.err


def test_motion_for_each_pixel_gives_the_local_result(cluster):
    stack, options = Images().stack(), {"spatial": "neighbours", "height_range": (0, 130)}
    with Client(cluster):
        result = ic.unwrap(stack.chunk(x=20), **options).compute()
    assert result.motion == "linear"
    xr.testing.assert_identical(result, ic.unwrap(stack, **options))


def test_the_series_of_arcs_is_the_local_one(cluster, monkeypatch):
    monkeypatch.setattr(tiling, "LARGEST_TILE", 40)
    shape, options = (40, 80), {"reference": (30, 70, "dem"), "displacement": True}
    passes = Passes(np.zeros(shape), unsteady=lambda years: bowl(shape, 0.01) * (years > 0.4))
    stack = passes.multilooked(dem=0.0)
    with Client(cluster):
        result = ic.unwrap(stack.chunk(x=33), **options).compute()
    assert_series(result, passes.motion)
    # Workers run BLAS on one thread, which rounds float32 sums in another order.
    xr.testing.assert_allclose(result, ic.unwrap(stack, **options), rtol=1e-4, atol=2e-5)


def test_the_workers_hold_what_is_geocoded(cluster, monkeypatch):
    result, _ = radar_result()
    expected = ic.geocode(result)
    monkeypatch.setattr(holding, "KEPT_BYTES", 0)
    monkeypatch.setattr(holding, "BLOCK", (16, 50))
    monkeypatch.setattr(holding, "ScratchFolder", None)  # workers may not see this machine's disk
    with Client(cluster):
        xr.testing.assert_identical(ic.geocode(result.chunk(x=33)).compute(), expected)
