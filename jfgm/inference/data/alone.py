"""One scan made ready for its features, by a fixed function of that scan alone.

A long series shows its own level and scale, so each curve is standardised, and a site's units then
do not matter. Curves of a few components do not: their levels and sizes are part of the signal.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jfgm.core.errors import InputError
from jfgm.core.spacing import evenly
from jfgm.curves import Curves
from jfgm.inference.algebra import TINY, as_correlation
from jfgm.inference.data.filling import TimeCovariance
from jfgm.inference.data.loading import filled
from jfgm.inference.data.windows import Windows, at_step, resampled
from jfgm.inference.rules import Rules
from jfgm.io.checks.flat import censored_times

# Spectra and the like are learnt from this many scans.
_SOME_SCANS = 64


class Prepared(NamedTuple):
    """A scan's complete residual curves; those it lacked; and whether its units were unusual."""

    curves: Float[np.ndarray, "p T"]
    absent: Bool[np.ndarray, " p"]
    unlike: bool


class Preparation(NamedTuple):
    """What the fitted scans have in common.

    Attributes:
        standardises: Whether each curve loses its own level and scale first.
        mean: The mean curves; one column of zeros where the scans share no course, and may then
            have any length.
        units: The scale that is then taken out of each node; zero for one that never varied.
        step: The time between points; NaN if it is unknown.
        in_time: The residuals' covariance over time, by which gaps are filled.
        correlations: The nodes', by which an absent curve is predicted.
        constants: The nodes at which a constant curve is data.
        blanks: Whether a time point that is zero at every node is data.
        sizes: Where curves are not standardised: the mean, and then the standard deviation, of
            their levels and of their log scales.
        furthest: A scan whose mean squared z in those is larger is unlike the ones fitted.
    """

    standardises: bool
    mean: Float[np.ndarray, "p #T"]
    units: Float[np.ndarray, "p 1"]
    step: float
    in_time: TimeCovariance
    correlations: Float[np.ndarray, "p p"]
    constants: Bool[np.ndarray, " p"]
    blanks: bool = False
    sizes: Float[np.ndarray, "2 2 p 1"] | None = None
    furthest: float = np.inf

    @classmethod
    def of(cls, scans: Any, windows: Windows, rules: Rules, smooth: Curves | None) -> "Preparation":
        """From screened `scans`; `smooth` are their completed curves, if their times differed."""
        rows = evenly(np.arange(len(scans)), _SOME_SCANS)
        own = [scans.scan(row) for row in rows]
        if smooth is None:
            firsts = zip(own, np.searchsorted(windows.scans, rows), strict=True)
            some = filled(np.stack([windows.cut(*each) for each in firsts], dtype=float))
        else:
            some = smooth.values[rows]
        sizes: tuple[Any, ...] = ()
        waves = _standardised(some - some.mean(axis=0, keepdims=True))
        if long := windows.change_scans or (smooth is None and freedom(waves) >= rules.long_series):
            mean, some = _course(scans, windows, rules), np.nan_to_num(_standardised(some))
            units = 1.0 * some.any(axis=(0, 2))[:, None]
        else:
            everyone = (scans.scan(row) for row in range(len(scans)))
            whole = smooth.values if smooth else filled(np.array(list(everyone), float))
            (mean, units), sizes = _robust_mean(whole), _usual_sizes(whole, rules)
        divisors = np.where(units > 0, units, np.inf)[None]
        residuals = (some - mean[None]) / divisors
        noise = 0 if smooth is None else np.nanmean(((np.stack(own) - some) / divisors) ** 2)
        return cls(
            bool(long),
            mean,
            units,
            windows.step,
            TimeCovariance.of(residuals, noise, stationary=mean.shape[1] == 1),
            as_correlation(np.tensordot(residuals, residuals, ((0, 2), (0, 2)))),
            np.any([_spread(scan)[:, 0] == 0 for scan in own], axis=0) & (not long),
            any(censored_times(scan).any() for scan in own),
            *sizes,
        )

    def as_plain(self) -> dict[str, Any]:
        return self._asdict() | {"in_time": self.in_time._asdict()}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Preparation":
        return cls(**plain)._replace(in_time=TimeCovariance(**plain["in_time"]))

    def __call__(self, scan: Float[np.ndarray, "p T"], step: float) -> Prepared:
        scan = np.array(scan, float)
        if not self.blanks:
            scan[:, censored_times(scan)] = np.nan
        flat = (_spread(scan)[:, 0] == 0) & (np.sum(~np.isnan(scan), axis=1) > 1)
        scan[flat & ~self.constants] = np.nan
        scan, unlike = self._in_fitted_units(self._on_fitted_times(scan, step))
        absent = np.isnan(scan).all(axis=1) | (self.units[:, 0] == 0)
        curves = np.zeros(scan.shape)
        curves[~absent] = self.in_time.filled((scan - self.mean)[~absent] / self.units[~absent])
        if absent.any():
            # The ridge stands for the error of these correlations in one scan.
            others = self.correlations[np.ix_(~absent, ~absent)] + 0.1 * np.eye(np.sum(~absent))
            slopes = np.linalg.solve(others, self.correlations[np.ix_(~absent, absent)])
            curves[absent] = slopes.T @ curves[~absent]
        return Prepared(curves, absent, unlike)

    def _on_fitted_times(self, scan: Float[np.ndarray, "p T"], step: float) -> np.ndarray:
        points, fitted = scan.shape[1], self.mean.shape[1]
        if fitted > 1 and points != fitted:
            raise InputError(
                f"The curves have {points} time points, and those fitted had {fitted}. Only long "
                "series that share no course over time may differ in length."
            )
        if fitted > 1:
            return scan
        # An array pads its shorter scans with missing points.
        points -= int(np.argmax(~np.isnan(scan).all(axis=0)[::-1]))
        (length,) = at_step(np.array([points]), np.array([step]), self.step)
        return resampled(scan[:, :points], length)

    def _in_fitted_units(self, scan: Float[np.ndarray, "p T"]) -> tuple[np.ndarray, bool]:
        if self.standardises:
            return _standardised(scan), False
        if self.sizes is None or not _distance(_sizes(scan), self.sizes) > self.furthest:
            return scan, False
        level, log_scale = self.sizes[0]
        return level + np.exp(log_scale) * _standardised(scan), True


def freedom(curves: Sequence[np.ndarray] | np.ndarray) -> float:
    """How many independent numbers a curve holds, by its chance correlation with another scan's."""
    squares = []
    for one, other in zip(curves[1:], curves[:-1], strict=True):
        one, other = (
            np.nan_to_num(x[:, : min(one.shape[1], other.shape[1])]) for x in (one, other)
        )
        powers = np.sum(one**2, axis=1) * np.sum(other**2, axis=1)
        squares += (np.sum(one * other, axis=1)[powers > 0] ** 2 / powers[powers > 0]).tolist()
    return len(squares) / (sum(squares) + TINY)


def _level(curves: Float[np.ndarray, "*curves T"]) -> Float[np.ndarray, "*curves 1"]:
    counts = np.sum(~np.isnan(curves), axis=-1, keepdims=True)
    return np.nansum(curves, axis=-1, keepdims=True) / np.where(counts, counts, np.nan)


def _spread(curves: Float[np.ndarray, "*curves T"]) -> Float[np.ndarray, "*curves 1"]:
    """Exactly zero for a constant, and NaN for an absent curve."""
    curves = curves - np.fmax.reduce(curves, axis=-1, keepdims=True)
    return np.sqrt(_level((curves - _level(curves)) ** 2))


def _standardised(curves: Float[np.ndarray, "*curves T"]) -> Float[np.ndarray, "*curves T"]:
    spread = _spread(curves)
    return (curves - _level(curves)) / np.where(spread > 0, spread, np.nan)


def _course(scans: Any, windows: Windows, rules: Rules) -> Float[np.ndarray, "p #T"]:
    """The mean of the standardised scans, if it is more than chance at some node."""
    none, count = np.zeros((scans.shape[1], 1)), len(scans)
    if windows.change_scans:
        return none
    sums = np.zeros((2, len(none), windows.length))
    for row in range(count):
        scan = _standardised(scans.scan(row).astype(float))
        sums += np.nan_to_num(scan), ~np.isnan(scan)
    shares = np.sum(sums[0] ** 2 - sums[1], axis=1) / (np.sum(sums[1] * (sums[1] - 1), axis=1) + 1)
    return sums[0] / np.maximum(sums[1], 1) if shares.max() > rules.shared_course else none


def _robust_mean(values: Float[np.ndarray, "n p T"]) -> tuple[np.ndarray, np.ndarray]:
    """The mean curves, which no curve of outlying amplitude may take over; and the nodes' units."""
    sizes = np.abs(values - np.median(values, axis=0, keepdims=True)).mean(axis=2, keepdims=True)
    units = sizes.mean(axis=0)
    weights = 1 / np.maximum(sizes / np.where(units > 0, units, 1)[None], 1) ** 2
    return np.sum(weights * values, axis=0) / weights.sum(axis=0), units


def _sizes(curves: Float[np.ndarray, "*curves T"]) -> Float[np.ndarray, "2 *curves 1"]:
    spread = _spread(curves)
    return np.stack([_level(curves), np.log(np.where(spread > 0, spread, np.nan))])


def _usual_sizes(values: Float[np.ndarray, "n p T"], rules: Rules) -> tuple[np.ndarray, float]:
    own = np.moveaxis(_sizes(values)[..., 0], 1, -1)
    centre = _level(own)
    # A tenth of a curve's scale is no difference, however alike the fitted curves were made.
    least = 0.1 * np.stack([np.exp(centre[1]), np.ones_like(centre[1])])
    sizes = np.stack([centre, np.fmax(_spread(own), least)])
    seen = (_distance(each[..., None], sizes) for each in np.moveaxis(own, -1, 0))
    return sizes, max(rules.unlike_fitted**2, 2 * max(seen))


def _distance(own: Float[np.ndarray, "2 p 1"], sizes: Float[np.ndarray, "2 2 p 1"]) -> float:
    """The mean squared z over the nodes: of the levels or of the scales, whichever is larger."""
    z = (own - sizes[0]) / np.where(sizes[1] > 0, sizes[1], np.nan)
    return float(np.nan_to_num(_level(z[..., 0] ** 2)).max())
