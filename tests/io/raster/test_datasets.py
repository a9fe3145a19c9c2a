import warnings

import pytest
import rasterio
from rasterio.errors import NotGeoreferencedWarning

from insar_concerto.io.raster.datasets import open_dataset


@pytest.fixture
def unplaced(tmp_path):
    path = tmp_path / "radar.tif"
    open_dataset(path, "w", driver="GTiff", width=3, height=2, count=1, dtype="uint8").close()
    return path


def test_a_library_that_puts_its_filters_back_meanwhile_lets_no_warning_out(unplaced, monkeypatch):
    elsewhere, rasterio_open = warnings.catch_warnings(), rasterio.open

    def interrupted(path):
        elsewhere.__exit__(None, None, None)
        return rasterio_open(path)

    monkeypatch.setattr(rasterio, "open", interrupted)
    elsewhere.__enter__()
    with open_dataset(unplaced) as dataset:
        assert dataset.shape == (2, 3)


def test_the_users_own_calls_still_warn(unplaced):
    with pytest.raises(NotGeoreferencedWarning):
        rasterio.open(unplaced)
