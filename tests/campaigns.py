"""Simulated repeat-pass stacks, built image by image. They share no code with the package.

phase of an image = kz · (height − DEM) − 4π/λ · displacement + screen + speckle
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from truth import TAU, circular_normal, wrap

WAVELENGTH = 0.031


def turbulence(rng, count, shape):
    """Return fields of unit variance with Kolmogorov's spectrum, each with a ramp."""
    k = np.hypot(*np.meshgrid(*(np.fft.fftfreq(2 * n) for n in shape), indexing="ij"))
    k[0, 0] = np.inf
    fields = np.fft.ifft2(k ** (-11 / 6) * np.fft.fft2(rng.standard_normal((count, *k.shape)))).real
    fields = fields[:, : shape[0], : shape[1]]
    fields -= fields.mean(axis=(1, 2), keepdims=True)
    return fields / (fields.std() or 1)


def bowl(shape, depth, width=0.3):
    y, x = np.indices(shape) / max(shape)
    return depth * np.exp(-((y - 0.45) ** 2 + (x - 0.55) ** 2) / (2 * width**2))


@dataclass
class Passes:
    """Images on random dates and orbits. ``height`` is above the DEM, if the stack gets one."""

    height: np.ndarray
    velocity: np.ndarray | float = 0.0
    images: int = 16
    atmosphere: float = 0.8
    seed: int = 0
    kz_spread: float = 0.12
    extra: np.ndarray | float = 0.0
    #: Metres towards the sensor besides the velocity, from (image, 1, 1) years since the first.
    unsteady: Callable = np.zeros_like
    #: (image, y, x) whether a pixel holds signal on a date.
    seen: np.ndarray | bool = True
    days: np.ndarray | None = None
    kz: np.ndarray = field(init=False)

    def __post_init__(self):
        self.rng = rng = np.random.default_rng(self.seed)
        if self.days is None:
            self.days = 11 * np.sort(rng.choice(2 * self.images, self.images, replace=False))
        self.images = len(self.days)
        self.kz = rng.normal(0, self.kz_spread, self.images)
        self.screens = self.atmosphere * turbulence(rng, self.images, self.height.shape)
        self.screens += rng.uniform(-np.pi, np.pi, (self.images, 1, 1))

    @property
    def dates(self):
        return np.datetime64("2023-02-01") + self.days

    @property
    def motion(self):
        """(image, y, x) metres towards the sensor."""
        years = self.days[:, None, None] / 365.25
        return years * self.velocity + self.unsteady(years - years[0]) + 0 * self.height

    @property
    def slope(self):
        """The velocity of the least-squares line through the motion."""
        years = (self.days - self.days.mean()) / 365.25
        return np.tensordot(years / (years @ years), self.motion, 1)

    @property
    def phase(self):
        delay = self.screens + self.extra - 2 * TAU / WAVELENGTH * self.motion
        return self.kz[:, None, None] * self.height + delay

    def chain(self, links=2):
        return [(a, b) for a in range(self.images) for b in range(a + 1, self.images)[:links]]

    def star(self):
        return [(self.images // 2, b) for b in range(self.images) if b != self.images // 2]

    def multilooked(self, coherence=0.8, pairs=None, looks=6, dem=None):
        """Return wrapped phase with its sample coherence."""
        pairs, shape = pairs or self.chain(), (self.images, *self.height.shape, looks)
        kept = np.sqrt(np.broadcast_to(coherence, self.height.shape) * self.seen)[..., None]
        speckle = kept * circular_normal(self.rng, shape[1:])
        speckle = speckle + np.sqrt(1 - kept**2) * circular_normal(self.rng, shape)
        looked = (speckle * np.exp(1j * self.phase)[..., None]).astype(np.complex64)
        power = np.sum(np.abs(looked) ** 2, axis=-1)
        sums = np.array([np.sum(looked[b] * looked[a].conj(), axis=-1) for a, b in pairs])
        sample = np.abs(sums) / np.sqrt([power[a] * power[b] for a, b in pairs])
        stack = self._stack(np.angle(sums), pairs, dem)
        return stack.assign_coords(coherence=(stack.dims, sample), looks=looks)

    def single_look(self, over_clutter, dem=None):
        """Return complex pairs against one image, of reflectors this far above the clutter."""
        echoes, pairs = self._echoes(over_clutter), self.star()
        return self._stack(np.array([echoes[b] * echoes[a].conj() for a, b in pairs]), pairs, dem)

    def on_a_time_axis(self, over_clutter):
        """Return the complex images themselves, in which each pixel has a phase of its own."""
        own = np.exp(1j * self.rng.uniform(0, TAU, self.height.shape)).astype(np.complex64)
        coords = {"time": self.dates.astype("M8[ns]"), "kz": ("time", self.kz)}
        coords |= {"wavelength": WAVELENGTH, "slant_range": 620e3, "differential": True}
        return xr.DataArray(self._echoes(over_clutter) * own, coords, ("time", "y", "x"))

    def _echoes(self, over_clutter):
        echoes = np.sqrt(over_clutter * self.seen) * np.exp(1j * self.phase)
        return (echoes + circular_normal(self.rng, echoes.shape)).astype(np.complex64)

    def _stack(self, values, pairs, dem):
        first, second = np.transpose(pairs)
        dates = self.dates.astype(str)
        coords = {
            "kz": ("baseline", self.kz[second] - self.kz[first]),
            "reference_date": ("baseline", dates[first]),
            "secondary_date": ("baseline", dates[second]),
            "wavelength": WAVELENGTH,
            "slant_range": 620e3,
        }
        if dem is not None:
            coords |= {"dem": (("y", "x"), dem + 0.0 * self.height), "differential": True}
        return xr.DataArray(values, coords, ("baseline", "y", "x"))

    def perfect_fit(self):
        """Return the errors of height and velocity that the screens leave in a plain fit."""
        columns = np.c_[self.kz, -2 * TAU / WAVELENGTH * self.days / 365.25, np.ones(self.images)]
        errors = np.tensordot(np.linalg.pinv(columns)[:2], self.screens + self.extra, 1)
        return errors - errors.mean(axis=(1, 2), keepdims=True)


def points_of(stack, chosen):
    """Return the ``chosen`` pixels as points in no order, 3 m apart; and their rows and columns."""
    y, x = np.random.default_rng(0).permutation(np.argwhere(chosen)).T
    points = stack.isel(y=xr.DataArray(y, dims="point"), x=xr.DataArray(x, dims="point"))
    return points.assign_coords(x=("point", 5e5 + 3.0 * x), y=("point", 4e6 - 3.0 * y)), (y, x)


def centred(errors, where):
    return errors - np.median(errors[where])


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def slips(result, stack, exact, mask="reliable"):
    """Return the share of samples whose unwrapped phase is on another cycle than the rest's."""
    nearest = exact + wrap(stack.values - exact)
    turns = np.rint((result.unwrapped_phase.values - nearest) / TAU)[:, result[mask].values]
    return np.mean(turns != np.median(turns, axis=1, keepdims=True))


def assert_heights(result, height, focus=True, share=0.95):
    """This ``share`` of the focus is reliable, and what is reliable is right within its error."""
    sure, focus = result.reliable.values, np.broadcast_to(focus, height.shape)
    assert sure[focus].mean() >= share, f"{sure[focus].mean():.3f} of the focus is reliable"
    errors = centred(result.height.values - height, sure)
    wrong = np.sum(np.abs(errors[sure]) > result.cycle / 2)
    assert wrong <= max(0.001 * sure.sum(), 1), f"{wrong} of {sure.sum()} heights are wrong"
    scores = np.minimum(np.abs(errors) / result.height_std.values, 10)
    for part in sure, sure & focus:
        assert rms(scores[part]) < 1.7, f"heights are off by {rms(scores[part]):.2f} deviations"


def assert_velocities(result, velocity, focus=True):
    """Wherever the height is reliable, ``velocity_std`` covers the velocity's error."""
    sure = result.reliable.values
    level = result.motion_reliable.values if result.motion_reliable.any() else sure
    scores = np.abs(centred(result.velocity.values - velocity, level)) / result.velocity_std.values
    for part in sure, sure & focus:
        beyond = np.mean(~(scores[part] < 4))
        assert beyond < 0.02, f"{beyond:.3f} of the velocities are off by over four deviations"


def series_errors(result, motion):
    """Return the displacement's errors, less the level of each date and that of each pixel."""
    errors = result.displacement.values - motion
    errors = np.where(result.motion_reliable.values, errors, np.nan).reshape(len(motion), -1)
    errors = np.ma.masked_invalid(errors)
    errors -= np.ma.median(errors, axis=0)
    errors -= np.ma.median(errors, axis=1)[:, None]
    return (errors - np.ma.median(errors, axis=0)).reshape(motion.shape)


def assert_series(result, motion, focus=True, share=0.9):
    """This ``share`` of the focus is followed, and what is followed is on the right cycles."""
    followed, focus = result.motion_reliable.values, np.broadcast_to(focus, motion.shape[1:])
    assert not np.any(followed & ~result.reliable.values)
    assert followed[focus].mean() >= share, f"{followed[focus].mean():.3f} of the focus is followed"
    errors = series_errors(result, motion).compressed()
    slipped = np.sum(np.abs(errors) > WAVELENGTH / 4) / max(len(errors), 1)
    assert slipped < 0.005, f"{slipped:.4f} of the samples are on a wrong cycle"
