"""A source's fluence, as photons or as energy; and the MDP that may stand in its place."""

from dataclasses import dataclass

from comptonpol.arguments import Interval, Number, NumberPair, number, pair, positive
from comptonpol.errors import InputError
from comptonpol.physics.energy_fluence import photons_per_erg
from comptonpol.physics.spectra import Spectrum

# Fewer photons per cm2 are a few events in a square metre, and more erg would outshine any burst.
_FEWEST_PHOTONS, _MOST_ERG = 1e-2, 1.0
ONE_BRIGHTNESS = (
    "Give the source's brightness with one of `counts` (events before cuts), `fluence` and `energy_fluence`; "
    "or find it with `target_mdp`."
)
_IN_PHOTONS = "`fluence` is in photons per cm2. Give one in erg/cm2 as `energy_fluence`, with its `band`."


@dataclass(frozen=True)
class Units:
    """The conversion between a fluence in photons and one in erg within a band, for one spectrum."""

    photons_per_erg: float
    band: Interval

    @classmethod
    def of(cls, spectrum: Spectrum, band: NumberPair | None) -> "Units":
        ends = None if band is None else pair("band", band, "keV")
        return cls(photons_per_erg(spectrum, ends), ends or (spectrum.energy[0], spectrum.energy[-1]))

    def both(self, fluence: float) -> str:
        low, high = self.band
        where = f"{low:g} to {high:g} keV" if low < high else f"the line at {low:g} keV"
        return f"{fluence:.4g} photons/cm2, or {fluence / self.photons_per_erg:.3g} erg/cm2 in {where}"


def as_energy_fluence(energy_fluence: Number) -> float | None:
    erg = positive("energy_fluence", energy_fluence, "erg cm-2")
    if erg and erg >= _MOST_ERG:
        raise InputError(
            f"`energy_fluence` is {erg:g}. It is in erg/cm2, such as 1e-5; give photons as `fluence`."
        )
    return erg


def as_fluence(
    fluence: Number, energy_fluence: Number, band: NumberPair | None, spectrum: Spectrum | None
) -> float | None:
    """The fluence in photons per cm2 over the whole spectrum, from either kind."""
    if (erg := as_energy_fluence(energy_fluence)) is None:
        return photon_fluence(fluence)
    if fluence is not None:
        raise InputError("Give one of `fluence` and `energy_fluence`.")
    if spectrum is None:
        raise InputError("`energy_fluence` needs the source's `spectrum`, and a response that was simulated.")
    return erg * Units.of(spectrum, band).photons_per_erg


def photon_fluence(fluence: Number) -> float | None:
    if (unit := getattr(fluence, "unit", None)) is not None and unit.is_equivalent("erg cm-2"):
        raise InputError(_IN_PHOTONS)
    return positive("fluence", fluence, "cm-2")


def unit_hint(fluence: float | None) -> str:
    """A sentence to add to a message about too few events, if the fluence looks like one in erg."""
    return f" {_IN_PHOTONS}" if fluence is not None and fluence < _FEWEST_PHOTONS else ""


def as_target(target_mdp: Number) -> float | None:
    target = None if target_mdp is None else number("target_mdp", target_mdp, "")
    if target is not None and not 1e-3 <= target <= 1:
        raise InputError("`target_mdp` is a fraction, and must lie from 0.001 to 1: give 0.2 for 20 %.")
    return target
