"""`simulate --cosima`: the runs that an analysis needs, for MEGAlib to simulate."""

import math
from dataclasses import replace
from pathlib import Path

from comptonpol.errors import InputError
from comptonpol.frames.conventions import default_convention, working_angle
from comptonpol.io.cosima import SPECTRUM_FILE, source_file, spectrum_file
from comptonpol.io.instruments.loading import is_geomega
from comptonpol.io.output import check_writable, new_outputs
from comptonpol.workflow.options import Options
from comptonpol.workflow.outcome import Outcome

_ANGLES_DEG = (0, 45)
_DEFAULT_TRIGGERS = 1_000_000
_OUTPUTS = ("unpolarized.source", "polarized-[12].source", "observed.source", SPECTRUM_FILE)
_UNUSED = ("light_curve", "sky", "duration", "true_hits", "orientation", "scheduler")


def write_cosima_runs(options: Options, folder: Path) -> Outcome:
    check_writable(folder)
    if unused := [name for name in _UNUSED if name in options.given()] + ["engine"] * (
        options.engine != "builtin"
    ):
        raise InputError(f"--{unused[0].replace('_', '-')} does nothing with --cosima. Drop it.")
    if not is_geomega(options.instrument or ""):
        raise InputError(
            f"cosima needs a Geomega file, and {options.instrument} is none. Name the .geo.setup."
        )
    if not options.source or options.spectrum is None or (options.photons and options.fluence):
        raise InputError(
            "--cosima needs --source and --spectrum, and at most one of --photons and --fluence."
        )
    beam = options.beam()
    if beam.source.is_on_sky:
        raise InputError(
            "--cosima needs the source in the instrument's frame. Give it as local:ZENITH,AZIMUTH."
        )
    convention = options.convention or default_convention(beam.source)
    runs = {"unpolarized": (replace(beam, fraction=0.0), 1.0, "unpolarized")}
    for number, angle in enumerate(_ANGLES_DEG, 1):
        polarized = replace(beam, fraction=1.0, angle=working_angle(beam.source, angle, convention))
        runs[f"polarized-{number}"] = polarized, 0.5, f"fully polarized at {angle} deg, {convention}"
    if options.polarization:
        runs["observed"] = beam, 1.0, f"polarization {options.polarization}, {convention}"
    geometry = Path(options.instrument or "")
    files = {
        f"{name}.source": source_file(
            name, geometry, folder, own, _stop(options, share), f"{beam.source}, {remark}"
        )
        for name, (own, share, remark) in runs.items()
    }
    if SPECTRUM_FILE in files["unpolarized.source"]:
        files[SPECTRUM_FILE] = spectrum_file(beam.spectrum)
    with new_outputs(folder, _OUTPUTS) as scratch:
        for name, text in files.items():
            (scratch / name).write_text(text)
    references = "--unpolarized unpolarized.inc1.id1.tra.gz" + "".join(
        f" --polarized polarized-{number}.inc1.id1.tra.gz --polarized-angle {angle}"
        for number, angle in enumerate(_ANGLES_DEG, 1)
    )
    use = f"--source {beam.source} --convention {convention} {references}"
    facts = {
        "written": f"{', '.join(files)} in {folder}",
        "next": "run cosima on each .source file, each with its own seed, and revan on what that writes",
        "then fit with": use,
    }
    document = {"files": [str(folder / name) for name in files], "convention": convention, "fit_options": use}
    return Outcome(document, facts, notes=beam.warnings)


def _stop(options: Options, share: float) -> str:
    if options.fluence:
        return f"Time {options.fluence * share:.10g}"
    if options.photons:
        return f"Events {math.ceil(options.photons * share)}"
    return f"Triggers {math.ceil(_DEFAULT_TRIGGERS * share)}"
