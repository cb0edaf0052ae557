"""References that are missing, too small, or not polarized as they are said to be."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.methods.estimator import Estimator
from comptonpol.analysis.methods.method import Method
from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.scatters import PEAK_WIDTH, Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.matching import Correction
from comptonpol.analysis.uncertainty.tail import gaussian_mdp
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.runtime.arrays import thinned

UNCORRECTED = (
    "There is no polarized reference, so fractions and MDPs are uncorrected: they take every event as "
    "perfectly measured, and are only lower limits. Add fully polarized simulations (`polarized`)."
)
IDEAL = (
    "The instrument is taken to be ideal. Any unevenness of a real one in azimuth is read as polarization."
)
_FEW_SOURCE_COUNTS = 50
_LARGEST_TURN = math.radians(22.5)
_LARGEST_VARIANCE_SHARE, _GOOD_VARIANCE_SHARE = 0.3, 0.1
_LEAST_IDEAL_PURITY = 0.6
# A shift of the mean of ln E that changes the modulation by about 4 %.
_MOST_ENERGY_SHIFT = 0.08
# Polarization itself changes the share of the events in the peak by less.
_MOST_PEAK_CHANGE = 0.03


def require_polarized_runs(references: References, null: Correction, selection: Selection) -> None:
    each = zip((run.name for run in references.polarized), null.run_fractions, null.run_errors, strict=True)
    # The simulator's are as they are said to be, and need to show it only together.
    kept = null.kept_modulation
    together = "the simulated runs", kept, kept * null.relative_calibration_error
    for name, fraction, error in [together] if references.has_simulated_runs else each:
        if fraction < 4 * error:
            cure = (
                "Widen the cuts, or raise `photons`."
                if references.has_simulated_runs
                else "It must be fully polarized, or as `polarized_fraction` says, and have the data's "
                "energies. If so, widen the cuts or take more events."
            )
            raise InputError(
                f"There is no clear polarization in {name}, in the selection ({selection}): "
                f"{fraction:.2f} +- {error:.2f} of the ideal modulation. {cure}"
            )
    for run, turn in zip(references.polarized, null.run_turns, strict=True):
        if turn > _LARGEST_TURN and not references.has_simulated_runs:
            raise InputError(
                f"The events of {run.name} are not polarized at the angle given for them. "
                "Check the angle and its convention, or leave it out."
            )


def method_warnings(
    method: Method, estimator: Estimator, null: Correction, fitted: Correction
) -> Iterator[Finding]:
    name, references = method.name, estimator.references
    if references.ideal:
        yield Finding("ideal", IDEAL)
        if estimator.purity < _LEAST_IDEAL_PURITY:
            yield Finding(
                "ideal-background",
                "with no simulation, the source's energies and scatter angles are estimated under "
                "much background. That can bias the fraction by half its error or more.",
                name,
            )
    yield from _reference_warnings(name, references, null, fitted)
    yield from estimator.warnings()
    yield from method.offset_warnings(float(np.hypot(*null(np.zeros(2)))), null.error)
    excess, background = estimator.counts - estimator.background_counts, estimator.background_counts
    scale_variance = (references.scale_error * background) ** 2
    allowed = math.sqrt(estimator.counts + references.background_scale * background + scale_variance)
    if abs(estimator.source_counts - excess) > 4 * allowed + 0.05 * abs(excess):
        yield Finding(
            "source-counts",
            f"its weights find {estimator.source_counts:.0f} source events where the excess is "
            f"{excess:.0f}. If the background's scale is right, the simulation differs from the data, "
            "perhaps in its origin of coordinates; then trust `mlm` more.",
            name,
        )
    error = math.sqrt(sum(estimator.source_count_variances()))
    yield from faintness_warnings(name, null, estimator.source_counts, error)


def _reference_warnings(
    name: str, references: References, null: Correction, fitted: Correction
) -> Iterator[Finding]:
    if references.polarized:
        yield from _energy_warnings(references)
        yield from _dilution_warnings(name, references, fitted)
        yield from _calibration_warnings(name, references, null, float(np.hypot(*fitted.value)))
    elif not references.ideal:
        yield Finding("uncorrected", UNCORRECTED)
    yield from _size_warnings(name, references, fitted)
    if references.polarized and (added := math.sqrt(np.trace(fitted.angle_covariance))) > 0.1 * fitted.error:
        yield Finding(
            "one-angle",
            f"the polarized references show the instrument at one angle alone, which adds {added:.2g} to the "
            "error. Add a `polarized` run 45 deg from the first.",
            name,
            is_note=added**2 < _GOOD_VARIANCE_SHARE * np.trace(fitted.data_covariance),
        )


def faintness_warnings(name: str, null: Correction, counts: float, error: float) -> Iterator[Finding]:
    if gaussian_mdp(null.covariance) > 1:
        yield Finding(
            "insensitive",
            "the MDP is above 1, so even a fully polarized source could go unnoticed. "
            "An interval or a limit can then be narrow by luck alone.",
            name,
        )
    if counts < max(_FEW_SOURCE_COUNTS, 5 * error):
        yield Finding(
            "faint",
            f"the source gives only {counts:.0f} +- {error:.0f} counts. "
            "Check the intervals and the direction; the errors are rough for so faint a source.",
            name,
        )


def _size_warnings(name: str, references: References, fitted: Correction) -> Iterator[Finding]:
    polarized = sum(map(len, references.polarized))
    background = len(references.background) / references.background_share
    for code, sample, size, covariance in (
        ("small-unpolarized", "unpolarized run", len(references.unpolarized), fitted.unpolarized_covariance),
        ("small-polarized", "polarized runs", polarized, fitted.polarized_covariance),
        ("small-background", "background sample", background, fitted.background_covariance),
    ):
        share = np.trace(covariance) / np.trace(fitted.data_covariance)
        if code == "small-background":
            # The rest is from the scale's error, which more events do not mend.
            share = min(share, references.background_sample_noise * bool(size))
        if share > _LARGEST_VARIANCE_SHARE:
            yield Finding(
                code,
                f"too few events in the {sample} widen the errors by "
                f"{100 * (math.sqrt(1 + share) - 1):.0f} %. {share / _GOOD_VARIANCE_SHARE:.1f} times as "
                f"many, or {size * share / _GOOD_VARIANCE_SHARE:,.0f} in the selection, would bring that to "
                "5 %.",
                name,
            )


def _energy_warnings(references: References) -> Iterator[Finding]:
    def mean_and_variance(run: Scatters) -> tuple[float, float]:
        values = np.log(thinned(run.energy), dtype=float)
        return values.mean(), values.var() / len(values)

    centre, variance = mean_and_variance(references.unpolarized)
    for run in references.polarized:
        own, own_variance = mean_and_variance(run)
        if abs(own - centre) > _MOST_ENERGY_SHIFT + 4 * math.sqrt(variance + own_variance):
            yield Finding(
                "other-energies",
                f"The events of {run.name} have {'more' if own > centre else 'less'} energy than those of "
                f"{references.unpolarized.name}. The modulation depends on the energy, so they calibrate the "
                "fraction wrongly. Take all runs at the source's energy.",
            )
            return


def _dilution_warnings(name: str, references: References, fitted: Correction) -> Iterator[Finding]:
    """A warning of background in only some runs, which changes the calibration by about its share."""
    if references.has_simulated_runs:
        return
    runs = Scatters.joined([thinned(run) for run in references.polarized]), thinned(references.unpolarized)
    sizes = np.array([len(run) for run in runs])
    shares = np.array([np.count_nonzero(np.abs(run.arm) < PEAK_WIDTH) + 1 for run in runs]) / (sizes + 1)
    change, error = abs(math.log(shares[0] / shares[1])), math.sqrt(np.sum((1 / shares - 1) / sizes))
    if change > _MOST_PEAK_CHANGE + 4 * error:
        yield Finding(
            "polarized-runs",
            f"{100 * shares[0]:.0f} % of the polarized runs' events lie in the ARM peak, and "
            f"{100 * shares[1]:.0f} % of the unpolarized run's. One of them holds background, or is of "
            "another instrument. Give `unpolarized_background`, or clean runs.",
            name,
            2 * change * float(np.hypot(*fitted.value)),
            subject="peak",
        )


def _calibration_warnings(
    name: str, references: References, null: Correction, fraction: float
) -> Iterator[Finding]:
    """Warnings of polarized runs that contradict their angles or each other. `fraction` is the source's."""
    if references.has_simulated_runs:
        return
    kept, errors = null.run_fractions, null.run_errors
    if np.any(null.run_turns > np.maximum(math.radians(3), 2 * errors / kept)):
        yield Finding(
            "polarized-angle",
            f"a polarized reference shows an angle {np.degrees(null.run_turns.max()):.0f} deg from "
            "the one given for it, and results may be turned by as much. Check the angle and its "
            "convention, or leave it out.",
            name,
        )
    # Instruments do differ a little between angles.
    allowance = np.hypot(errors, 0.03 * kept.mean())
    chi_square = np.sum(((kept - np.average(kept, weights=allowance**-2)) / allowance) ** 2)
    if len(kept) > 1 and chdtrc(len(kept) - 1, chi_square) < RARE:
        runs = ", ".join(
            f"{run.name} {share:.2f} +- {error:.2f}"
            for run, share, error in zip(references.polarized, kept, errors, strict=True)
        )
        yield Finding(
            "polarized-runs",
            "the polarized references disagree in the share of the ideal modulation that they show "
            f"({runs}). Check that each is polarized as `polarized_fraction` says, and has the instrument, "
            "direction and spectrum of the unpolarized one.",
            name,
            (1 - kept.min() / kept.max()) * fraction,
        )
