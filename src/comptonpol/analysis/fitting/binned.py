"""Polarization in bins of time, energy or phase, and a test of whether it is constant."""

import itertools
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from comptonpol.analysis.datasets.dataset import Dataset
from comptonpol.analysis.datasets.points import StokesPoints
from comptonpol.analysis.fitting.mean import Mean
from comptonpol.analysis.fitting.verdict import result_of
from comptonpol.analysis.models.model import Photons
from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.constancy import Constancy
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.results.spectrum import SpectrumFit
from comptonpol.analysis.samples.bins import WHOLE, Axis, Bin
from comptonpol.data.stream import MOST_HELD
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.runtime.parallel import map_tasks

# A bin of n counts adds some 12 / n too much to the statistic. With this many times the root of the number of
# groups in each, all of that stays under a third of the statistic's scatter.
_COUNTS_PER_GROUP = 20
_CLEAR_SIGMAS = 4


class Reduction(Protocol):
    """An observation with its response, ready to give a dataset for any method and bin."""

    def dataset(self, method: str, part: Bin = WHOLE, doubts: Sequence[Finding] = ()) -> Dataset:
        """The dataset of that part. A bin inherits the `doubts` of the whole."""

    def points(
        self,
        whole: Dataset,
        axes: tuple[str, ...],
        fastest_turn: float = 0.0,
        true_edges: Sequence[float] = (),
    ) -> StokesPoints:
        """The points along those axes, for the method of the `whole` observation's dataset.

        They resolve a turn of so many deg/s, and any edges of bins of true energy.
        """

    def typical_photons(self) -> Photons:
        """Some photons like the source's. An axis that no model can use is NaN."""

    def along(self, axis: Axis) -> "Reduction":
        """The reduction that serves the bins of that axis."""

    def about_bins(self, method: str, axis: Axis) -> tuple[tuple[SpectrumFit | None, ...], Sequence[Finding]]:
        """The bins' own spectra, and the warnings that concern them all."""


def fit_in_bins(reduction: Reduction, axis: Axis, whole: Result, trials: int, seed: int) -> BinnedResult:
    """One method's result in each bin, given its result for the `whole` observation."""
    reduction, method = reduction.along(axis), whole.method
    spectra, warnings = reduction.about_bins(method, axis)
    dataset_of = partial(_dataset_between, reduction, axis, whole)

    def fit_bin(number: int, rng: np.random.Generator) -> tuple[Dataset, Result] | str:
        try:
            dataset = dataset_of(number, number + 1)
            return dataset.without_references(), result_of(dataset, trials, int(rng.integers(1 << 62)))
        except InputError as error:
            return str(error)

    purpose = f"{method} in {axis.name} bins"
    # Many events come with large references, of which each bin in hand holds a copy.
    is_large = whole.counts > MOST_HELD
    outcomes = list(map_tasks(fit_bin, range(len(axis)), seed=seed, purpose=purpose, is_serial=is_large))
    datasets = [None if isinstance(one, str) else one[0] for one in outcomes]
    # Faint bins are fitted again together: their own likelihoods are too rough to add.
    groups = []
    for first, last in itertools.pairwise(_group_ends(datasets)):
        with suppress(InputError):
            own = datasets[first] if last == first + 1 else None
            groups.append(own or dataset_of(first, last).without_references())
    results = [one if isinstance(one, str) else one[1] for one in outcomes]
    return replace(binned_result(method, axis, results, constancy_of(groups), warnings), spectra=spectra)


def _dataset_between(reduction: Reduction, axis: Axis, whole: Result, first: int, last: int) -> Dataset:
    # A mismatch that only the whole observation is bright enough to show is in every part of it.
    doubts = [one for one in whole._findings if one.casts_doubt and one.code != "no-maximum"]
    return replace(reduction.dataset(whole.method, axis.between(first, last), doubts), paper_errors=None)


def binned_result(
    method: str,
    axis: Axis,
    outcomes: Sequence[Result | str],
    constancy: Constancy | None,
    warnings: Iterable[Finding] = (),
) -> BinnedResult:
    """The bins' results together. A bin that has none gives the reason in its place."""
    results = tuple(one if isinstance(one, Result) else None for one in outcomes)
    reasons = tuple(one if isinstance(one, str) else None for one in outcomes)
    if failed := [reason for reason in reasons if reason]:
        kind = axis.label.replace("_", "-")
        text = f"{len(failed)} of {len(results)} {kind} bins have no result. In the first: {failed[0]}"
        warnings = [Finding("failed-bins", text, method, subject=axis.label), *warnings]
    edges = tuple(map(float, axis.edges))
    return BinnedResult(method, axis.name, edges, results, reasons, constancy, (), tuple(warnings), axis.band)


def constancy_of(parts: Sequence[Dataset]) -> Constancy | None:
    """The test of one polarization for all parts of an observation. None unless two hold a clear source."""
    clear = [one for one in parts if one.source_counts > _CLEAR_SIGMAS * one.source_counts_error]
    if len(clear) < 2:
        return None
    test = Mean(clear).goodness_of_fit
    return Constancy(test.chi_square, test.degrees_of_freedom, test.p_value, len(clear))


def is_bright_enough(counts: float, error: float, groups: int) -> bool:
    """Whether so many source counts make one of so many groups in the test of constancy."""
    return counts**2 >= _COUNTS_PER_GROUP * math.sqrt(groups) * error**2


def _group_ends(bins: Sequence[Dataset | None]) -> list[int]:
    """Where to cut the row of bins so that each group is bright enough: indices into their edges."""
    for most in range(len(bins), 1, -1):
        ends, counts, variance = [0], 0.0, 0.0
        for index, one in enumerate(bins, 1):
            if one is not None:
                counts, variance = counts + one.source_counts, variance + one.source_counts_error**2
                if is_bright_enough(counts, math.sqrt(variance), most):
                    ends.append(index)
                    counts = variance = 0.0
        if len(ends) > most:
            return [*ends[:-1], len(bins)]
    return []
