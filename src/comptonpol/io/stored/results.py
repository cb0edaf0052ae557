"""Results that were read from a file. They give their JSON back as it was, unknown keys too."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from numpy.typing import ArrayLike

from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.curves import Distribution
from comptonpol.analysis.results.result import Forecast, Result
from comptonpol.errors import InputError
from comptonpol.findings import Finding


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StoredForecast(Forecast):
    _entry: Mapping[str, Any]
    _kept_trial_count: int
    _kept_trials: Distribution | None

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(dict(self._entry))

    @property
    def _trial_count(self) -> int:
        return self._kept_trial_count

    @property
    def _trial_distribution(self) -> Distribution | None:
        return self._kept_trials


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StoredResult(StoredForecast, Result):
    _kept_bootstrap: Distribution | None

    @property
    def _bootstrap_distribution(self) -> Distribution | None:
        return self._kept_bootstrap


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StoredAnalysis(Analysis):
    """An Analysis that was read from a file. Its `document` is the whole JSON."""

    def _shown_findings(self) -> Sequence[Finding]:
        return self.general

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(dict(self.document))


def no_likelihood(q: ArrayLike, u: ArrayLike) -> NoReturn:
    raise InputError(
        "A result from `read_analysis` has no `log_likelihood`, which needs the events. Run `analyse` again, "
        "or use `q`, `u` and `covariance`."
    )
