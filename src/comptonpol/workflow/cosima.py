"""The runs that an analysis needs, for MEGAlib to simulate."""

import math
import os
import re
from dataclasses import replace

from comptonpol.arguments import FilePath, Number, NumberPair, positive
from comptonpol.errors import InputError
from comptonpol.findings import coded
from comptonpol.frames.conventions import default_convention, working_angle
from comptonpol.frames.source import SourceLike, as_source
from comptonpol.io import streams
from comptonpol.io.cosima import SPECTRUM_FILE, source_file, spectrum_file
from comptonpol.io.earlier_runs import cosima_files
from comptonpol.io.instruments.loading import is_geomega
from comptonpol.io.output import check_folder, new_outputs
from comptonpol.workflow.describe import Description
from comptonpol.workflow.objects import (
    SpectrumLike,
    as_beam,
    as_path,
    as_photons,
    as_whole_spectrum,
)
from comptonpol.workflow.polarizations import as_polarization
from comptonpol.workflow.provenance import invocation

_ANGLES_DEG = (0, 45)
_DEFAULT_TRIGGERS = 1_000_000


def write_cosima_runs(
    instrument: FilePath,
    source: SourceLike | None,
    spectrum: SpectrumLike | None,
    folder: FilePath,
    *,
    photons: Number | None = None,
    fluence: Number | None = None,
    polarization: NumberPair | None = None,
    convention: str | None = None,
) -> Description:
    """Write cosima's source files for an unpolarized run and two polarized ones. Nothing is simulated.

    Args:
        instrument: The main file of a Geomega mass model.
        source: A Source in the instrument frame, or its text.
        spectrum: A Spectrum, its text or a file.
        folder: The folder to write in. An earlier call's files move to a subfolder, and your own stay.
        photons: The photons of the unpolarized run. By default it ends after a million triggers.
        fluence: Photons per cm2 over the whole spectrum, in place of `photons`.
        polarization: (fraction, angle), from 0 to 1 and in deg, of one more run: the observed source.
        convention: The convention of all angles. By default "stereographic".
    """
    geometry, folder = as_path("instrument", instrument), as_path("folder", folder)
    photons, fluence = as_photons(photons), positive("fluence", fluence, "cm-2")
    check_folder(folder)
    for path in (geometry.resolve(), folder.resolve()):
        if re.search(r"[\0-\x1f\x7f]", str(path)):
            raise InputError(
                f"cosima cannot read the path {str(path)!r}, which has a line break or the like. Rename it."
            )
    if not is_geomega(str(geometry)):
        raise InputError(f"cosima needs a Geomega file, and {geometry} is none. Name the .geo.setup.")
    if source is None or spectrum is None or (photons and fluence):
        raise InputError("cosima needs `source` and `spectrum`, and at most one of `photons` and `fluence`.")
    with streams.recorded() as read:
        spectrum = as_whole_spectrum(spectrum)
        if not isinstance(constant := as_polarization(polarization), tuple):
            raise InputError(
                "The source files for cosima are of a constant polarization. Give `polarization` as a "
                "fraction and an angle, or simulate without cosima."
            )
        beam = as_beam(as_source(source), spectrum, constant, convention)
    if beam.source.is_on_sky:
        raise InputError(
            "cosima needs the source in the instrument's frame. Give it as local:ZENITH,AZIMUTH."
        )
    if beam.source.distance:
        raise InputError("The source files for cosima are of a far source. Leave out the distance.")
    convention = convention or default_convention(beam.source)
    runs = {"unpolarized": (replace(beam, fraction=0.0), 1.0, "unpolarized")}
    for number, angle in enumerate(_ANGLES_DEG, 1):
        polarized = replace(beam, fraction=1.0, angle=working_angle(beam.source, angle, convention))
        runs[f"polarized-{number}"] = polarized, 0.5, f"fully polarized at {angle} deg, {convention}"
    if polarization is not None:
        runs["observed"] = beam, 1.0, f"polarization {polarization}, {convention}"
    # cosima also throws the photons that lie beyond the energies which `photons` counts.
    photons = photons and math.ceil(photons / beam.spectrum.simulated_share)
    files = {
        f"{name}.source": source_file(
            name, geometry, folder, own, _stop(photons, fluence, share), f"{beam.source}, {remark}"
        )
        for name, (own, share, remark) in runs.items()
    }
    if SPECTRUM_FILE in files["unpolarized.source"]:
        files[SPECTRUM_FILE] = spectrum_file(beam.spectrum)
    with new_outputs(folder, cosima_files, [file.path for file in read]) as scratch:
        for name, text in files.items():
            # The texts hold paths, which cosima hands to the system as they are.
            (scratch / name).write_bytes(os.fsencode(text))
    references = {
        "source": str(beam.source),
        "convention": convention,
        "unpolarized": "unpolarized.inc1.id1.tra.gz",
        "polarized": [f"polarized-{number}.inc1.id1.tra.gz" for number in (1, 2)],
        "polarized_angles_deg": list(_ANGLES_DEG),
    }
    call = ", ".join(f"{name}={value!r}" for name, value in references.items())
    facts = {
        "written": f"{', '.join(files)} in {folder}",
        "next": "run cosima on each .source file, each with its own seed, and revan on what that writes",
        "then fit with": f"make_response({call})",
    }
    document = {
        "files": [str(folder / name) for name in files],
        "convention": convention,
        "references": references,
    }
    return Description(
        document=document, facts=facts, general=coded("input", spectrum.warnings), invocation=invocation()
    )


def _stop(photons: int | None, fluence: float | None, share: float) -> str:
    if fluence:
        return f"Time {fluence * share:.10g}"
    if photons:
        return f"Events {math.ceil(photons * share)}"
    return f"Triggers {math.ceil(_DEFAULT_TRIGGERS * share)}"
