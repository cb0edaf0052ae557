from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import comptonpol as cp
from comptonpol.cli import options as o
from comptonpol.cli.command import Group
from comptonpol.cli.references import References, at_distance, required
from comptonpol.errors import InputError


def _number_or_fit(text: str | None) -> float | str | None:
    try:
        return text if text is None or text.strip().lower() == "fit" else float(text)
    except ValueError:
        raise typer.BadParameter(
            f"{text!r} is no number, and not fit.", param_hint="--background-scale"
        ) from None


@dataclass(frozen=True)
class Times(o.Exposure):
    on: Annotated[
        list[str] | None, o.option("T0:T1", "An interval to fit, in the files' own seconds. Repeatable.")
    ] = None
    fold: Annotated[
        str | None,
        o.option("EPOCH,F0[,F1]", "Find a pulsar's phases from barycentred times."),
    ] = None


@dataclass(frozen=True)
class Background(o.Background):
    background_scale: Annotated[
        str | None,
        typer.Option(
            metavar="X|fit",
            help="The observation's live time over that of --background; or fit it.",
            callback=_number_or_fit,
        ),
    ] = None  # type: ignore[assignment]
    off: Annotated[list[str] | None, o.option("T0:T1", "An interval of background alone. Repeatable.")] = None
    background_order: Annotated[
        int | None, o.option("N", "The order of the polynomial through the rate in --off. Default: chosen.")
    ] = None
    self_background: Annotated[
        bool, o.switch("--self-background", "Take a steady source's background from the observation itself.")
    ] = False
    off_phase: Annotated[
        list[str] | None, o.option("LO:HI", "Take a pulsar's background from this phase. Repeatable.")
    ] = None


@dataclass(frozen=True)
class Settings(o.Settings):
    bin_groups: Annotated[
        str | None,
        o.option("N|LIST", "Groups of azimuth bins, each with a normalisation: N in turns, or a list."),
    ] = None
    fit_spectrum: Annotated[
        bool, o.switch("--fit-spectrum", "Fit the parameters of --spectrum, and the fluence.")
    ] = False
    no_mend: Annotated[
        bool,
        o.switch("--no-mend", "Report the data's cuts and dead channels, but do not mend them."),
    ] = False
    position_error: Annotated[
        float | None,
        o.option("DEG", "The position's standard deviation along each axis. It needs --instrument."),
    ] = None
    index_error: Annotated[float | None, o.option("D", "The standard deviation of the photon index.")] = None

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {
            "bin_groups": self.bin_groups,
            "fit_spectrum": self.fit_spectrum,
            "mend": not self.no_mend,
            "position_error_deg": self.position_error,
            "index_error": self.index_error,
        }


@dataclass(frozen=True)
class Bins(Group):
    heading = "Bins"

    time_bins: Annotated[
        str | None, o.option("N|EDGES", "Bins of time: a number of equal ones, or their edges with commas.")
    ] = None
    energy_bins: Annotated[str | None, o.option("N|EDGES", "Bins of energy, with edges in keV.")] = None
    true_energy_bins: Annotated[
        str | None, o.option("EDGES", "Bins of the photons' true energy in keV, which are fitted together.")
    ] = None
    phase_bins: Annotated[str | None, o.option("N|EDGES", "Bins of a pulsar's phase, from 0 to 1.")] = None
    grid: Annotated[bool, o.switch("--grid", "Fit the bins of time and phase in each bin of energy too.")] = (
        False
    )


def fit(
    events: Annotated[
        list[Path], typer.Argument(metavar="EVENTS...", help="Event files, or a table of Stokes points.")
    ],
    *,
    source: Annotated[str | None, o.option("S", f"{o.SOURCE_HELP} Or auto, to find it.")] = None,
    distance: o.Distance = None,
    references: References,
    times: Times,
    background: Background,
    settings: Settings,
    bins: Bins,
    models: o.Models,
    reading: o.Reading,
    running: o.Running,
) -> "cp.Analysis":
    """Measure polarization."""
    from comptonpol.frames.source import parse_source
    from comptonpol.workflow.features import require_compatible
    from comptonpol.workflow.files import EventFiles, reader_for
    from comptonpol.workflow.models import as_models
    from comptonpol.workflow.objects import check_fit_settings
    from comptonpol.workflow.observation import is_auto

    # A slip in an option should not wait for the files to be read.
    source = at_distance(source, distance)
    arguments = settings.arguments() | bins.arguments() | models.arguments()
    check_fit_settings(settings.binning, settings.trials, running.seed)
    as_models(models.model)
    if references.ideal and references.spectrum:
        raise InputError("With --ideal the energies come from the events themselves. Drop --spectrum.")
    has_points = _are_stokes_points(events)
    if has_points:
        references.require_none()
    else:
        references.check()
        require_compatible(references.limits(), arguments | background.arguments())
        if not references.is_for_azimuths:
            _check_direction(required(source), references.convention, times.orientation)

    reader = reader_for(**reading.arguments(), seed=running.seed)
    observation = cp.Observation(EventFiles(events, reader), **times.arguments(), **background.arguments())
    response = None
    if not has_points:
        direction = None if source is None or is_auto(source) else parse_source(source)
        observation.require_compatible(arguments, direction)
        # The observation brings its own exposure.
        response = references.load(source, reader, o.Exposure(), observation)
    reader.require_all_used()
    return cp.analyse(
        observation,
        response,
        source=source,
        modulation_factor=references.modulation_factor,
        convention=references.convention,
        seed=running.seed,
        **arguments,
    )


def _are_stokes_points(files: list[Path]) -> bool:
    from comptonpol.io.events.reading import is_table_of_stokes_points

    # A file that cannot be opened is reported once the options have been checked.
    with suppress(InputError):
        return is_table_of_stokes_points(files[0])
    return False


def _check_direction(text: str, convention: str | None, orientation: Path | None) -> None:
    from comptonpol.frames.conventions import CONVENTIONS, convention_basis
    from comptonpol.frames.source import Source, parse_source
    from comptonpol.workflow.objects import require_sky
    from comptonpol.workflow.observation import is_auto

    if is_auto(text) and convention == "iau":
        raise InputError(
            "--source auto works in the instrument frame. For an IAU angle, give the source on the sky."
        )
    source = Source.local(45, 45) if is_auto(text) else parse_source(text)
    if orientation:
        require_sky(source)
    # Whether the instrument's conventions serve on the sky depends on the attitudes.
    if convention and not (source.is_on_sky and convention in CONVENTIONS):
        convention_basis(source, convention)
