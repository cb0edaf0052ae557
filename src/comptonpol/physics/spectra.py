"""Photon spectra: their shapes, their short names, and sampling."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid

from comptonpol.arguments import Number, Numbers, number, numbers
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled

ENERGY_RANGE = (10.0, 10_000.0)
"""The energies that can be simulated, keV."""
_GRID_POINTS = 4096
# Less of a spectrum than this is lost in the rounding of its running sum.
_LEAST_SHARE = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """The shape of a photon spectrum. Make one with `line`, `power_law`, `cutoff`, `band` or `from_table`.

    Attributes:
        name: Its text, which serves in its place; or what messages call a table.
    """

    name: str
    energy: Array
    cumulative: Array
    """The share of the photons that lies below each energy."""
    total: float = 1.0
    """The integral of dN/dE, in the units in which that was given."""
    warnings: tuple[str, ...] = ()

    @staticmethod
    def line(energy: Number) -> "Spectrum":
        """One energy.

        Args:
            energy: keV.
        """
        return _spelt_out("mono", {}, energy=energy)

    @staticmethod
    def power_law(index: Number, lowest: Number, highest: Number) -> "Spectrum":
        """dN/dE goes as E^-index.

        Args:
            index: Positive for a falling spectrum.
            lowest: Where it begins, keV.
            highest: Where it ends, keV.
        """
        return _spelt_out("powerlaw", {"index": index}, lowest=lowest, highest=highest)

    @staticmethod
    def cutoff(index: Number, cutoff_energy: Number, lowest: Number, highest: Number) -> "Spectrum":
        """dN/dE goes as E^-index exp(-E / cutoff_energy).

        Args:
            index: Positive for a falling spectrum.
            cutoff_energy: keV.
            lowest: Where it begins, keV.
            highest: Where it ends, keV.
        """
        return _spelt_out(
            "cutoff", {"index": index}, cutoff_energy=cutoff_energy, lowest=lowest, highest=highest
        )

    @staticmethod
    def band(alpha: Number, beta: Number, peak_energy: Number, lowest: Number, highest: Number) -> "Spectrum":
        """The function of Band et al. 1993.

        Args:
            alpha: The index at low energies, with its sign, such as -1.
            beta: The same at high energies, such as -2.3.
            peak_energy: Where E^2 dN/dE peaks, keV.
            lowest: Where it begins, keV.
            highest: Where it ends, keV.
        """
        return _spelt_out(
            "band", {"alpha": alpha, "beta": beta}, peak_energy=peak_energy, lowest=lowest, highest=highest
        )

    @staticmethod
    def from_table(energy: Numbers, density: Numbers) -> "Spectrum":
        """Points that are joined by power laws.

        Args:
            energy: Rising, keV.
            density: dN/dE at each, in photons per energy. Its scale does not matter.
        """
        has_unit = getattr(energy, "unit", None) is not None
        energy, density = numbers("energy", energy, "keV"), _photon_density(density)
        if energy.ndim != 1 or energy.shape != density.shape:
            raise InputError("`energy` and `density` must be two lists of the same length.")
        if not has_unit:
            require_kev("`energy`", energy, "Give it an astropy unit")
        return tabulated("a table", energy, density)

    def __repr__(self) -> str:
        return f"<Spectrum: {self.name}>"

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Draw photon energies from the spectrum's `simulated` part, keV."""
        part = self.simulated
        return _invert(rng.random(count), part.cumulative, part.energy, part._guide)

    @property
    def is_in_range(self) -> bool:
        """Whether all of the spectrum lies within ENERGY_RANGE."""
        low, high = ENERGY_RANGE
        return bool(self.energy[0] >= low * (1 - 1e-9) and self.energy[-1] <= high * (1 + 1e-9))

    @cached_property
    def simulated(self) -> "Spectrum":
        """The part of a table within ENERGY_RANGE. A formula stays whole, since its user chose its ends.

        Its `total` is that part's, and is 0 if there is none.
        """
        if self.is_in_range or self.name.strip().lower().partition(":")[0] in SPECTRUM_FORMS:
            return self
        energy = np.unique(self.energy.clip(*ENERGY_RANGE))
        cumulative = np.r_[0, np.cumsum(self.shares(energy))]
        if (share := float(cumulative[-1])) < _LEAST_SHARE:
            return replace(self, total=0.0)
        return replace(self, energy=energy, cumulative=cumulative / share, total=self.total * share)

    @property
    def simulated_share(self) -> float:
        """The share of its photons that are simulated. A fluence counts the others too."""
        return self.simulated.total / self.total

    def shares(self, edges: Array) -> Array:
        """The share of the photons in each band between those energies."""
        return np.diff(np.interp(edges, self.energy, self.cumulative, left=0))

    def tilted(self, index: float) -> "Spectrum":
        """The spectrum times E^-index."""
        middle = (self.energy[1:] + self.energy[:-1]) / 2
        cumulative = np.r_[0, np.cumsum(np.diff(self.cumulative) * (middle / middle[0]) ** -index)]
        return Spectrum(f"{self.name} times E^{-index:g}", self.energy, cumulative / cumulative[-1])

    @cached_property
    def _guide(self) -> Array:
        return np.searchsorted(self.cumulative, np.arange(_GRID_POINTS) / _GRID_POINTS, side="right")


@dataclass(frozen=True, eq=False)
class BandWeights:
    """Factors on a spectrum, in bands of energy along their last axis."""

    edges: Array
    factors: Array

    def at(self, energy: Array) -> Array:
        return self.factors[..., np.searchsorted(self.edges[1:-1], energy)]


def _spelt_out(form: str, indices: Mapping[str, Number], **energies: Number) -> Spectrum:
    values = [number(name, value, "") for name, value in indices.items()]
    values += [number(name, value, "keV") for name, value in energies.items()]
    spectrum = named_spectrum(f"{form}:{','.join(f'{value:.15g}' for value in values)}")
    assert spectrum is not None
    return spectrum


def require_kev(name: str, energy: Array, cure: str) -> None:
    """Refuse energies with no stated unit if they lie where those of a spectrum in MeV would."""
    if not len(energy := energy[energy > 0]):
        return
    low, high = energy.min(), energy.max()
    if (low < 10 and high <= 100) or (low < 1 and high <= 1000):
        raise InputError(
            f"{name} runs from {low:g} to {high:g} with no unit, which could be MeV as well as keV. {cure}."
        )


def _photon_density(density: Numbers) -> Array:
    """dN/dE as plain numbers. An energy flux is refused, since it would be another spectrum."""
    for unit in ("1/(keV cm2 s)", "1/(keV cm2)", "1/(keV s)", "1/keV", ""):
        with suppress(InputError):
            return numbers("density", density, unit)
    raise InputError("`density` must be dN/dE: plain numbers, or photons per keV with or without cm2 and s.")


@compiled()
def _invert(shares: Array, cumulative: Array, energy: Array, guide: Array) -> Array:
    """np.interp, with a guide table in place of its search, which would cost a tenth of the transport."""
    for i, share in enumerate(shares):
        above = guide[int(share * len(guide))]
        while cumulative[above] <= share:
            above += 1
        part = (share - cumulative[above - 1]) / (cumulative[above] - cumulative[above - 1])
        shares[i] = energy[above - 1] + part * (energy[above] - energy[above - 1])
    return shares


def running_integral(name: str, values: Array, grid: Array) -> Array:
    """The cumulative integral of a spectrum or a light curve, whose total must be finite and above zero."""
    _checked_total(name, cumulative := cumulative_trapezoid(values, grid, initial=0))
    return cumulative


def _checked_total(name: str, cumulative: Array) -> float:
    """The last of a cumulative integral. Sampling needs it finite and above zero, so any other is refused."""
    if not 0 < cumulative[-1] < np.inf:
        raise InputError(f"The numbers in {name} are too large or too small to add up. Rescale them.")
    return float(cumulative[-1])


def interpolated(grid: Array, x: Array, y: Array, *, log_x: bool, log_y: bool) -> Array:
    """y on the grid, by straight lines on linear or log axes. Next to a zero the axes are linear."""
    along = (np.log(grid), np.log(x)) if log_x else (grid, x)
    if not log_y:
        return np.interp(*along, y)
    curve = np.exp(np.interp(*along, np.log(np.where(y > 0, y, 1))))
    return np.where(np.interp(grid, x, y == 0) > 0, np.interp(grid, x, y), curve)


def _check_table(name: str, energy: Array, values: Array) -> None:
    if len(energy) < 2 or not (np.all(np.isfinite(energy)) and energy[0] > 0 and np.all(np.diff(energy) > 0)):
        raise InputError(f"The spectrum {name} needs two or more energies, positive and rising.")
    if not (np.all(np.isfinite(values)) and values.min() >= 0 and values.max() > 0):
        raise InputError(f"The spectrum {name} needs a finite dN/dE that is never negative nor all zero.")


def _fine_grid(energy: Array) -> Array:
    return np.union1d(np.geomspace(energy[0], energy[-1], _GRID_POINTS), energy)


@np.errstate(over="ignore", invalid="ignore")
def tabulated(
    name: str, energy: Array, density: Array, *, log_x: bool = True, log_y: bool = True
) -> Spectrum:
    """A spectrum from dN/dE at rising energies, by default with a power law between two points."""
    _check_table(name, energy, density)
    grid = _fine_grid(energy)
    cumulative = running_integral(name, interpolated(grid, energy, density, log_x=log_x, log_y=log_y), grid)
    return Spectrum(name, grid, cumulative / cumulative[-1], float(cumulative[-1]))


@np.errstate(over="ignore", invalid="ignore")
def binned(name: str, edges: Array, density: Array) -> Spectrum:
    """A spectrum whose dN/dE is constant within each bin."""
    _check_table(name, edges, density)
    grid, cumulative = _fine_grid(edges), np.r_[0, np.cumsum(density * np.diff(edges))]
    total = _checked_total(name, cumulative)
    return Spectrum(name, grid, np.interp(grid, edges, cumulative / total), total)


def _powerlaw(energy: Array, index: float) -> Array:
    return energy**-index


def _cutoff(energy: Array, index: float, ecut: float) -> Array:
    if ecut <= 0:
        raise InputError("A cutoff spectrum needs a positive ECUT.")
    return energy**-index * np.exp(-energy / ecut)


def _band(energy: Array, alpha: float, beta: float, epeak: float) -> Array:
    """Band et al. 1993, with their signs: dN/dE goes as E^alpha at low energies and E^beta at high."""
    if not (alpha > -2 and beta < min(alpha, 0) and epeak > 0):
        raise InputError(
            "A Band spectrum needs ALPHA > -2, a negative BETA below ALPHA and a positive EPEAK. "
            "The indices carry their signs, as in band:-1,-2.3,300,50,2000."
        )
    folding = epeak / (2 + alpha)
    below_joint = np.minimum(energy, (alpha - beta) * folding)
    return below_joint**alpha * np.exp(-below_joint / folding) * (energy / below_joint) ** beta


SHAPES: dict[str, Callable[..., Array]] = {"powerlaw": _powerlaw, "cutoff": _cutoff, "band": _band}
_PARAMETERS = {"mono": ["E"]} | {
    form: [*map(str.upper, list(inspect.signature(shape).parameters)[1:]), "EMIN", "EMAX"]
    for form, shape in SHAPES.items()
}
SPECTRUM_FORMS = {form: f"{form}:{','.join(names)}" for form, names in _PARAMETERS.items()}


def named_spectrum(text: str) -> Spectrum | None:
    """The spectrum that `text` spells out, or None if it begins with none of the forms."""
    form, _, listed = text.strip().lower().partition(":")
    if form not in SPECTRUM_FORMS:
        return None
    try:
        values = [float(part) for part in listed.split(",")]
    except ValueError:
        values = []
    if len(values) != len(_PARAMETERS[form]) or not np.all(np.isfinite(values)):
        raise InputError(f"Cannot read the spectrum {text!r}. Write {SPECTRUM_FORMS[form]}, energies in keV.")
    if form == "mono":
        if values[0] <= 0:
            raise InputError(f"The spectrum {text} needs a positive energy.")
        return Spectrum(text, np.repeat(values, 2), np.array([0.0, 1.0]))
    *parameters, low, high = values
    if not 0 < low < high:
        raise InputError(f"The spectrum {text} needs 0 < EMIN < EMAX. Write {SPECTRUM_FORMS[form]}.")
    energy = np.geomspace(low, high, _GRID_POINTS)
    with np.errstate(over="ignore", invalid="ignore"):
        spectrum = tabulated(text, energy, SHAPES[form](energy, *parameters))
    if form != "band" and parameters[0] < 0:
        rising = f"The spectrum {text} rises with energy. A falling one has a positive INDEX."
        return replace(spectrum, warnings=(rising,))
    return spectrum
