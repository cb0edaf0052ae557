"""Source files for cosima, MEGAlib's simulator."""

import math
from pathlib import Path

import numpy as np

from comptonpol.frames.conventions import convention_basis, working_basis
from comptonpol.physics.spectra import Spectrum
from comptonpol.simulation.beams import PointSource

SPECTRUM_FILE = "spectrum.dat"


def source_file(name: str, geometry: Path, folder: Path, beam: PointSource, stop: str, remark: str) -> str:
    """One run, which ends as `stop` says. Its flux is one photon per cm2 and s.

    Paths are absolute, because cosima looks for a spectrum in the folder where it is started.
    """
    zenith, azimuth = beam.source.zenith_deg, beam.source.azimuth_deg % 360
    settings = {
        "Version": 1,
        "Geometry": geometry.resolve(),
        "PhysicsListEM": "LivermorePol",
        "StoreSimulationInfo": "init-only",
        "Run": "Run1",
        "Run1.FileName": name,
        f"Run1.{stop.split()[0]}": stop.split()[1],
        "Run1.Source": "Beam1",
        "Beam1.ParticleType": 1,
        "Beam1.Beam": f"FarFieldPointSource {zenith:.10g} {azimuth:.10g}",
        "Beam1.Spectrum": _formula(beam.spectrum) or f"File {folder.resolve() / SPECTRUM_FILE}",
        "Beam1.Flux": 1,
        "Beam1.Polarization": _polarization(beam),
    }
    return f"# {' '.join(remark.split())}\n" + "".join(
        f"{key:<20} {value}\n" for key, value in settings.items()
    )


def _polarization(beam: PointSource) -> str:
    """The beam's polarization for cosima. It is not Absolute, which drops a vector that rounding tilted."""
    if beam.fraction == 0:
        return "Random"
    axis = "z" if abs(beam.source.vector[2]) < 0.99 else "x"
    electric = working_basis(beam.source).vector(beam.angle)
    angle = math.degrees(convention_basis(beam.source, f"relative-{axis}").azimuth(electric))
    return f"Relative{axis.upper()} {beam.fraction:g} {round(angle, 6) % 180:.10g}"


def _formula(spectrum: Spectrum) -> str | None:
    form, _, numbers = spectrum.name.strip().lower().partition(":")
    if form == "powerlaw":
        index, low, high = map(float, numbers.split(","))
        return f"PowerLaw {low:.10g} {high:.10g} {index:.10g}" if index > 0 else None
    return f"Mono {spectrum.energy[0]:.10g}" if form == "mono" else None


def spectrum_file(spectrum: Spectrum) -> str:
    """The text of cosima's file of a spectrum: dN/dE, normalised."""
    is_apart = np.r_[True, np.diff(np.log(spectrum.energy)) > 1e-7]
    energy, cumulative = spectrum.energy[is_apart], spectrum.cumulative[is_apart]
    density = np.maximum(np.gradient(cumulative, energy), 0)
    return (
        "IP LINLIN\n"
        + "".join(f"DP {x:.12g} {y:.6g}\n" for x, y in zip(energy, density, strict=True))
        + "EN\n"
    )
