"""What a method decides for itself. Correction, errors and trials are the same for all."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from comptonpol.analysis.methods.estimator import Estimator
from comptonpol.analysis.samples.references import References, Sample
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.data.events import Events
from comptonpol.findings import Finding
from comptonpol.frames.conventions import Basis

BINNINGS = ("adaptive", "paper")


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """A method for one response. It never sees the observed azimuths before its estimator is made."""

    name: str
    response: Response
    binning: str

    calibration_symbol: ClassVar[str] = "Pi_100"

    @classmethod
    def for_response(cls, name: str, response: Response, binning: str) -> "Method":
        return cls(name, response, binning)

    def sample(self, plain: Sample, events: Events, background: Events, basis: Basis) -> Sample:
        """The `plain` sample, which was made from those events, with whatever the method adds to each."""
        return plain

    @abstractmethod
    def cuts(self, references: References, source_counts: float, given: Selection) -> Selection:
        """The `given` cuts, with those that they leave open. The references and counts have passed them."""

    @abstractmethod
    def estimator(self, references: References, counts: float) -> Estimator:
        """The estimator for so many events, of source and background together."""

    def uses_time(self, sample: Sample) -> bool:
        """Whether `observe` is to be given the events' times."""
        return False

    def observe(self, sample: Sample) -> tuple[Scatters, Estimator]:
        """The estimator that holds the observed events, which have passed the cuts."""
        observed, references = sample
        return observed, self.estimator(references, len(observed)).holding(observed)

    def offset_warnings(self, offset: float, error: float) -> Iterator[Finding]:
        """Warnings on the false fraction that the raw estimate shows on unpolarized references."""
        yield from ()
