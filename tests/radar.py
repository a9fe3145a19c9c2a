"""A result in radar geometry, made from reflectors whose true places are known."""

import numpy as np
import xarray as xr
from rasterio.warp import transform

INCIDENCE, RANGE_STEP, AZIMUTH_STEP = 35.0, 4.0, 14.0


def radar_result(shape=(40, 120), look=100.0, middle=(4.3, 52.0), tower=100.0, relief=20.0):
    """Return a result with a tower on a hill, and its reflectors' true longitude and latitude.

    The radar looks towards the compass bearing ``look``. Each pixel is put where its slant range
    meets a height, for a plane wave: range = ground · sin(incidence) − height · cos(incidence).
    """
    row, column = np.indices(shape)
    dem = 50 + relief * np.sin(column / 25) * np.cos(row / 15)
    height = dem.copy()
    height[10:20, 20:30] += tower
    sine, cosine = np.sin(np.radians(INCIDENCE)), np.cos(np.radians(INCIDENCE))
    local = f"+proj=aeqd +lon_0={middle[0]:f} +lat_0={middle[1]:f} +ellps=WGS84"

    def place(level):
        ground, along = (RANGE_STEP * sine * column + level * cosine) / sine, AZIMUTH_STEP * row
        turned = (ground + 1j * along) * np.exp(1j * np.radians(90 - look))
        found = transform(local, "EPSG:4326", turned.real.ravel(), turned.imag.ravel())
        return np.reshape(found, (2, *shape))

    dims, (lon, lat) = ("y", "x"), place(dem)
    variables = {
        "height": (dims, height.astype("f4"), {"units": "m"}),
        "reliable": (dims, np.ones(shape, bool)),
        "flags": (dims, np.zeros(shape, "u1")),
        "region": (dims, 1 + np.arange(height.size, dtype="u4").reshape(shape)),  # says which pixel
    }
    coords = {"lon": (dims, lon), "lat": (dims, lat), "dem": (dims, dem)}
    result = xr.Dataset(variables, coords | {"incidence_angle": INCIDENCE}, {"differential": 1})
    return result, place(height)


def in_crs(places, crs):
    return np.reshape(transform("EPSG:4326", crs, *np.reshape(places, (2, -1))), np.shape(places))


def metres_apart(first, second):
    east = (first[0] - second[0] + 180) % 360 - 180
    return 111_300 * np.hypot(east * np.cos(np.radians(first[1])), first[1] - second[1])
