"""Curves for a design: over a grid of sources, or over a catalogue of bursts."""

from collections.abc import Mapping

from comptonpol.analysis.results.scan import Scan
from comptonpol.analysis.samples.selection import Selection
from comptonpol.arguments import FilePath, Number, NumberPair, TableInput
from comptonpol.errors import InputError
from comptonpol.findings import coded
from comptonpol.frames.source import SourceLike, as_source
from comptonpol.io import streams
from comptonpol.workflow.design.catalogue_scan import over_a_catalogue
from comptonpol.workflow.design.design import Design
from comptonpol.workflow.design.grid import Over
from comptonpol.workflow.design.grid_scan import over_a_grid
from comptonpol.workflow.objects import (
    InstrumentLike,
    Methods,
    SpectrumLike,
    as_photons,
    as_settings,
    as_simulated,
    as_sky,
    as_sky_scale,
    as_spectrum,
)
from comptonpol.workflow.provenance import invocation, provenance

_OF_A_GRID = ("over", "fluence", "energy_fluence", "target_mdp", "duration", "trials")
_OF_A_CATALOGUE = ("years", "columns", "max_off_axis_deg")


def scan(
    instrument: InstrumentLike,
    source: SourceLike | None = None,
    spectrum: SpectrumLike | None = None,
    *,
    over: Over | None = None,
    fluence: Number | None = None,
    energy_fluence: Number | None = None,
    band: NumberPair | None = None,
    target_mdp: Number | None = None,
    duration: Number | None = None,
    catalogue: TableInput | None = None,
    years: Number | None = None,
    columns: Mapping[str, str] | str | None = None,
    max_off_axis_deg: Number | None = None,
    sky: FilePath | None = None,
    sky_scale: Number | None = None,
    method: Methods = None,
    selection: Selection | None = None,
    horizon_deg: Number | None = None,
    systematic_floor: Number = 0.0,
    binning: str = "adaptive",
    photons: Number | None = None,
    engine: str = "builtin",
    trials: int = 0,
    seed: int = 0,
) -> Scan:
    """The area, modulation factor and MDP over a grid of sources; or the bursts a year below each MDP.

    The references are taken as exact, which `sensitivity` does not do. Its MDP is therefore larger.

    Args:
        instrument: An Instrument, its name or its file.
        source: A Source in the instrument frame, or its text. By default on the axis. With a catalogue, it
            stands for all directions of the field of view.
        spectrum: A Spectrum, its text or a file. With a catalogue, that of the bursts which have none.
        over: The values of each coordinate that is scanned, by name: "fluence", "energy_fluence", "zenith",
            "azimuth", "energy" or "duration". An energy is a line in place of the spectrum.
        fluence: Photons per cm2, over the whole spectrum. Without a brightness there is no MDP.
        energy_fluence: The fluence in erg per cm2 within `band`, in place of `fluence`.
        band: The lowest and the highest energy of a fluence in erg, keV. By default the spectrum's own, or
            for a catalogue 10 to 1000 keV.
        target_mdp: The MDP for which to find the first method's fluence, in place of `fluence`.
        duration: The length of the observation, s. It sets the exposure to `sky`.
        catalogue: A file or a table of bursts with the Fermi GBM catalogue's columns, in place of `over`.
        years: The time in which the whole sky gives the catalogue's bursts.
        columns: The catalogue's own names for those columns, as a mapping or as "t90=T90,fluence=S".
        max_off_axis_deg: The field of view for a catalogue, from +z. By default 60 deg.
        sky: A background to simulate: "balloon", "ling", "orbit" or a file.
        sky_scale: A factor on the sky's brightness.
        method: "weighted", "mlm", "standard", or a list of them. By default all.
        selection: Fixed cuts. The modulation factor has these alone. Each method chooses the others.
        horizon_deg: Keep only the events whose whole Compton cone lies this near +z, deg.
        systematic_floor: Your own error on q and on u. It enters the MDP.
        binning: The bins of the histograms of "mlm": "adaptive", or "paper" for 36 x 36 x 36.
        photons: The photons to throw for each direction and energy. By default enough for 50,000 events.
        engine: "builtin" or "geant4".
        trials: Unpolarized trials for each point: 200 or more, or 0 for the closed form.
        seed: The seed of all random numbers.
    """
    arguments = dict(locals())
    settings = as_settings(arguments)
    for name in _OF_A_CATALOGUE if catalogue is None else _OF_A_GRID:
        if arguments[name] is not None and not (name == "trials" and trials == 0):
            raise InputError(
                f"`{name}` does nothing {'without' if catalogue is None else 'with'} `catalogue`. Drop it."
            )
    source = None if source is None else as_source(source)
    if source and source.is_on_sky:
        raise InputError("A scan works in the instrument frame. Give `source` as local:ZENITH,AZIMUTH.")
    scale = as_sky_scale(sky_scale, sky)
    with streams.recorded() as files:
        instrument = as_simulated(instrument, engine, source)
        model = None if sky is None else as_sky(sky, None)
        design = Design(instrument, settings, as_photons(photons), model, sky, scale)
        spectrum = None if spectrum is None else as_spectrum(spectrum)
        work = over_a_grid if catalogue is None else over_a_catalogue
        document, facts, findings = work(design, source, spectrum, arguments)
    if settings.horizon_deg:
        facts["horizon"] = f"cones within {settings.horizon_deg:g} deg of +z"
    if catalogue is not None and not isinstance(catalogue, str):
        arguments["catalogue"] = document["catalogue"]["name"]
    return Scan(
        document={**document, "provenance": provenance(arguments, (*instrument.files, *files))},
        facts={"instrument": instrument.name + ", Geant4" * (engine == "geant4"), **facts},
        general=[*findings, *coded("references", design.warnings)],
        invocation=invocation(),
    )
