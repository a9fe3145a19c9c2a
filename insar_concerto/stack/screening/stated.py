"""Faults that the stated baselines and dates give away on their own."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.stack.screening.findings import (
    Culprit,
    Fault,
    Flaw,
    StackError,
    are_few,
    critical_value,
)
from insar_concerto.stack.screening.pairs import Pairs

#: Errors of a baseline below this share of the longest are let pass. Processors state baselines
#: to about a metre, and at different places in the frame.
_TOLERANCE = 0.03
#: Baselines that are all off by this share of their RMS are wrong, and not merely rough.
_GROSS = 0.2


@dataclass(frozen=True)
class Misclosure:
    """What loops of baselines show."""

    culprits: list[Culprit]
    #: Whether they are far from closing, and no few pairs account for it.
    is_general: bool = False


def missing_baselines(pairs: Pairs) -> list[Culprit]:
    """Accuse pairs without a baseline, if more remain than go. Otherwise planning refuses them."""
    missing = np.flatnonzero(~np.isfinite(pairs.kz))
    if len(pairs) - len(missing) <= max(len(missing), 2):
        return []
    return [pairs.pair_culprit(pair, Flaw.NO_BASELINE) for pair in missing]


def refuse_alike(pairs: Pairs) -> None:
    """Refuse baselines that are all the same."""
    sizes = np.abs(pairs.kz)
    if pairs.images > 3 and np.ptp(sizes) < _TOLERANCE * sizes.max():
        raise StackError(Fault.ALIKE)


def have_one_sign(pairs: Pairs) -> bool:
    """Say whether no two baselines have opposite signs."""
    return bool(np.all(pairs.kz >= 0) or np.all(pairs.kz <= 0))


def flipping_baselines(pairs: Pairs, wavenumbers: Array | None) -> list[Culprit]:
    """Accuse rasters of (layer, pixel) wavenumbers that jump across zero.

    A true baseline may change sign within a frame, but it does so by passing through zero.
    """
    if wavenumbers is None:
        return []
    kz = TAU * wavenumbers[pairs.layers]
    sizes = np.where(np.isfinite(kz) & (kz != 0), np.abs(kz), np.nan)  # zero may be a fill value
    least, most = np.fmin.reduce(sizes, axis=1), np.fmax.reduce(sizes, axis=1)
    jumps = (2 * least > most) & (2 * least > _TOLERANCE * np.fmax.reduce(most))
    found = np.flatnonzero(jumps & (kz > 0).any(axis=1) & (kz < 0).any(axis=1))
    if not are_few(len(found), len(pairs)):
        raise StackError(Fault.FLIPPING, tuple(map(pairs.name_of, found)))
    return [pairs.pair_culprit(pair, Flaw.FLIPPING) for pair in found]


def dates_out_of_turn(pairs: Pairs) -> list[Culprit]:
    """Accuse a date that whole years keep from lying between the dates that it is paired with.

    That is evidence only where all other pairs run the same way in time.
    """
    if (spans := pairs.spans) is None or pairs.hub is not None:
        return []
    forward = np.sign(np.median(spans))
    backward, culprits, explained = spans * forward < 0, [], np.zeros(len(pairs), bool)
    if not are_few(backward.sum(), len(pairs) * 2):
        return []
    for image in np.unique([pairs.minus[backward], pairs.plus[backward]]):
        sides = pairs.sides_of(image)
        own, sides = forward * spans[sides != 0], sides[sides != 0]
        years = np.rint(np.median(own * sides))
        mended = own - years * sides
        usual = np.abs(spans[pairs.sides_of(image) == 0]).max(initial=0)
        if (
            np.all((mended > 0) & (mended < np.abs(own)))
            and mended.max() < 2 * usual < 2 * np.abs(own).min()
        ):
            culprits.append(pairs.date_culprit(image, Flaw.WRONG_YEAR))
            explained |= pairs.sides_of(image) != 0
    return culprits if explained[backward].all() else []


def close_baselines(pairs: Pairs) -> Misclosure:
    """Drop the pair whose baseline fits its loops worst, again and again (Baarda's data snooping).

    Those that stand out from the scatter of the rest are culprits.
    """
    fit, scatters = _Positions(pairs), []
    dropped: list[tuple[float, Array]] = []
    while True:
        residuals = fit.standardized_residuals()
        scatters.append(np.sqrt(np.sum(residuals**2) / max(np.count_nonzero(fit.redundancy), 1)))
        worst = int(residuals.argmax())
        longest = np.abs(pairs.kz[fit.kept]).max()
        closes = residuals[worst] <= _TOLERANCE * longest * np.sqrt(fit.redundancy[worst])
        if closes or not are_few(len(dropped) + 1, len(pairs)):
            break
        dropped.append((residuals[worst], fit.drop(worst)))
    # Trimming shrinks the scatter, so each is held against those that were still in at its turn.
    limits = critical_value(len(pairs)) * np.array(scatters[1:])
    standing_out = np.flatnonzero([residual for residual, _ in dropped] > limits)
    dropped, accused = dropped[: standing_out.max(initial=-1) + 1], np.zeros(len(pairs), bool)
    for _, twins in dropped:
        accused |= twins
    is_located = are_few(accused.sum(), len(pairs)) or (closes and len(dropped) == 1)
    if not is_located or (len(dropped) > 1 and have_one_sign(pairs)) or np.sum(~accused) < 2:
        accused[:] = False
    scatter = scatters[len(dropped) if accused.any() else 0]
    size = np.sqrt(np.mean(pairs.kz[~accused] ** 2))
    culprits = [pairs.pair_culprit(pair, Flaw.OPEN_BASELINES) for pair in np.flatnonzero(accused)]
    return Misclosure(culprits, bool(scatter > _GROSS * size))


class _Positions:
    """The least-squares position of each image, given the baselines of the pairs that are kept."""

    def __init__(self, pairs: Pairs) -> None:
        self.pairs, self.kept = pairs, np.ones(len(pairs), bool)
        laplacian = pairs.incidence.T @ pairs.incidence
        part = connected_components(laplacian, directed=False)[1]
        # The added term sets the mean position of each connected part to zero.
        self.covariance = np.linalg.inv(laplacian.toarray() + np.equal.outer(part, part))
        self.redundancy = self._redundancy()

    def _redundancy(self) -> Array:
        """Return the share of each pair's error that shows in its residual; 0 outside loops."""
        minus, plus, covariance = self.pairs.minus, self.pairs.plus, self.covariance
        share = 1 - covariance[minus, minus] - covariance[plus, plus] + 2 * covariance[minus, plus]
        return np.where(self.kept & (share > 1e-6), share, 0)

    def standardized_residuals(self) -> Array:
        """Return each pair's absolute residual, scaled to the deviation of one baseline."""
        incidence, kz, checked = self.pairs.incidence, self.pairs.kz, self.redundancy > 0
        residuals = kz - incidence @ (self.covariance @ (incidence.T @ (kz * self.kept)))
        return np.asarray(checked * np.abs(residuals) / np.sqrt(self.redundancy + ~checked))

    def drop(self, pair: int) -> Array:
        """Leave out a pair. Return which pairs, it among them, lay in just the same loops."""
        gain = self.covariance[self.pairs.plus[pair]] - self.covariance[self.pairs.minus[pair]]
        self.covariance += np.outer(gain, gain) / self.redundancy[pair]
        self.kept[pair], before = False, self.redundancy
        self.redundancy = self._redundancy()
        return np.asarray((before > 0) & (self.redundancy == 0))
