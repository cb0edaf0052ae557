"""Every check, with its outcome in one analysis. docs/checks.md explains the codes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from comptonpol.analysis.methods.estimator import FALSE_ALARM
from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.models import ModelResult
from comptonpol.analysis.results.result import DETECTED, Result
from comptonpol.findings import UNLISTED, Finding
from comptonpol.report.record import Record

WARNED, IN_A_BIN, MENDED, NOTED = "warned", "warned in a bin", "mended", "noted"
PASSED, UNKNOWN, NOT_RUN = "passed", "not recorded", "not run"
OUTCOMES = (WARNED, IN_A_BIN, MENDED, NOTED, PASSED, UNKNOWN, NOT_RUN)
_FITTED_PARAMETERS = 3

Ran = Callable[[Record], bool | None]
"""Tells whether a check ran, or gives None if the run does not record that."""


@dataclass(frozen=True)
class Check:
    codes: tuple[str, ...]
    subject: str
    needs: str
    ran: Ran


@dataclass(frozen=True)
class Row:
    codes: tuple[str, ...]
    subject: str
    outcome: str
    detail: str = ""


def _check(codes: str, claim: str, needs: str, ran: Ran | None = None) -> Check:
    """A check. Without `ran` it depends on the events, and a fit records that under the first code."""
    each = tuple(codes.split())

    def recorded(run: Record) -> bool | None:
        return run.part("checked").get(each[0], None if run.fits_events else False)

    return Check(each, f"Whether {claim}", needs, ran or recorded)


def _tries_bin_groups(run: Record) -> bool:
    """Whether odd and even bins were compared. Those that were joined for want of counts cannot be."""
    response, best = run.part("response"), run.best
    if not isinstance(best, Result) or not run.has_azimuths_alone or response.get("bin_groups"):
        return False
    is_wanted = run.options.get("mend", True) and not run.options.get("no_mend")
    bins = best.goodness_of_fit.degrees_of_freedom + _FITTED_PARAMETERS
    return bool(is_wanted and bins == response["bins"] and bins % 2 == 0 and bins > 4)


def _compares_parts(run: Record) -> bool:
    results = run.analysis.results.values()
    has_parts = run.is_combination or run.part("stokes_points").get("rows", 0) > 1
    return has_parts or any(isinstance(one, Result) and one.brightness_constancy for one in results)


def _compares_hardness(run: Record) -> bool:
    """Whether the bins' spectra were compared. A wrong background rate, which fakes a change, bars that."""
    analysis = run.analysis
    is_preempted = any(
        one.code == "background-rate" for binned in analysis._binned for one in binned._findings
    )
    in_time = analysis.bins.get("time", {}).values()
    has_one_spectrum = bool(in_time) and not (analysis.spectrum or any(one.spectra for one in in_time))
    return run.fits_events and run.has_references and has_one_spectrum and not is_preempted


def _seeks_a_maximum(run: Record) -> bool:
    likelihoods = [one for one in run.analysis.results.values() if one.method in ("mlm", "weighted")]
    return run.fits_events and not all(map(run.is_linear_fit, likelihoods))


def _varying_models(run: Record) -> list[ModelResult]:
    return [one for one in run.analysis._fitted_models.values() if not one._is_constant]


def _has_polarized_model(run: Record) -> bool:
    return any(one.p_unpolarized <= FALSE_ALARM for one in _varying_models(run))


def _has_change_while_turning(run: Record) -> bool:
    is_detected = any(one.verdict == DETECTED for one in _varying_models(run))
    return is_detected and bool(run.part().get("follows_the_attitude"))


_BOTH = "in data and references"
_COMPARED = "references and a clear source"
_TURNING = "a source on the sky, and an instrument that turns"
_POLARIZED_MODEL = "a model that varies, and a significant polarization"
CHECKS = (
    _check("repeated-events", "no event is given twice", "events"),
    _check("fitted-reference", "the fitted events are in no reference", "events and references"),
    _check("positions", "data and references have one unit of length", f"lever arms {_BOTH}"),
    _check(
        "other-energies", "data and references come from photons of like energies", "events and references"
    ),
    _check(
        "no-maximum",
        "the likelihood has a maximum",
        "a search for that maximum, which the standard method and a linear fit do not make",
        _seeks_a_maximum,
    ),
    _check(
        "impossible-fraction", "the fraction is not well above 1", "data", lambda run: not run.is_forecast
    ),
    _check(
        "other-attitudes slow-phases",
        "the references have the attitudes of the data",
        f"{_TURNING}, with references from elsewhere",
    ),
    _check(
        "direction",
        "the events come from the stated direction",
        "events with their directions",
    ),
    _check(
        "turning",
        "the instrument does not turn",
        "events with attitudes, and a source in the instrument frame",
    ),
    _check("occultation varying-source", "no occultation of the source was missed", _TURNING),
    _check("dead-channels", "no detector, strip or pixel is dead", f"sites {_BOTH}"),
    _check("threshold", "the thresholds agree", f"all sites of each event {_BOTH}"),
    _check("ordering", "the sites were put in order alike", f"all sites of each event {_BOTH}"),
    _check("cut", "data and references have had the same cuts", "events and references that can be compared"),
    _check("sites", "the sites lie as in the references", f"sites, {_COMPARED}"),
    _check("lever-arm", "the lever arms agree", _COMPARED),
    _check("hit-count", "the numbers of hits agree", f"numbers of hits, {_COMPARED}"),
    _check("shared-strips", "sites share detectors and strips alike", f"all sites, {_COMPARED}"),
    _check("deposits", "the smallest deposits agree", f"all sites, {_COMPARED}"),
    _check("spectrum", "the energies agree", _COMPARED),
    _check("scatter-angle", "the scatter angles agree", _COMPARED),
    _check("arm", "the ARM distributions agree", f"directions, {_COMPARED}"),
    _check("harmonics", "the azimuthal histogram follows the fit", "data", lambda run: run.is_fit),
    _check(
        "bin-groups",
        "odd and even bins have the efficiencies expected",
        "an even number of well-filled bins of azimuth, no stated groups, and mending",
        _tries_bin_groups,
    ),
    _check("missed-pulse", "no pulse lies outside the time on source", "events outside a stated interval"),
    _check("background-rate", "the background's rate follows its model", "off intervals with enough events"),
    _check("off-azimuth", "the off intervals agree in azimuth", "off intervals with enough events"),
    _check(
        "background-scale",
        "the events show the background's stated level",
        "references, and a large background whose scale is not fitted",
    ),
    _check(
        "background-cut", "the background has had no cut of its own", "references and a background sample"
    ),
    _check(
        "source-counts",
        "the weights and the plain excess give the same source counts",
        "the weighted method and a background sample",
        lambda run: run.fits_events and run.has_background_sample and "weighted" in run.analysis.results,
    ),
    _check(
        "uneven-sky",
        "the background is smooth around the source",
        "self-background",
        lambda run: run.is_own_background,
    ),
    _check(
        "polarized-runs polarized-angle",
        "the polarized runs agree with each other, and with any angles stated",
        "polarized runs",
        lambda run: run.has_polarized_runs,
    ),
    _check(
        "one-angle",
        "the polarized runs cover enough angles",
        "polarized runs",
        lambda run: run.has_polarized_runs,
    ),
    _check(
        "small-unpolarized",
        "the unpolarized run is large enough",
        "an unpolarized run",
        lambda run: run.has_references,
    ),
    _check(
        "small-polarized",
        "the polarized runs are large enough",
        "polarized runs",
        lambda run: run.has_polarized_runs,
    ),
    _check(
        "small-background",
        "the background sample is large enough",
        "a sample of whole events",
        lambda run: run.has_background_sample,
    ),
    _check(
        "faint insensitive",
        "the source is bright enough, and the MDP is below 1",
        "a fit, or a forecast for whole events",
        lambda run: run.is_fit or (run.is_forecast and not run.has_azimuths_alone),
    ),
    _check(
        "spectrum-fit",
        "the fitted spectrum describes the counts",
        "a fit of the spectrum",
        lambda run: run.analysis.spectrum is not None,
    ),
    _check(
        "varying-spectrum",
        "the spectrum is constant in time",
        "time bins with one spectrum for all, and references",
        _compares_hardness,
    ),
    _check(
        "varying-polarization",
        "bright and faint times, the runs combined or a table's rows have one polarization",
        "a light curve in the weighted method, a combination, or a table of Stokes points",
        _compares_parts,
    ),
    _check(
        "shared-errors", "it is known what the runs share", "a combination", lambda run: run.is_combination
    ),
    _check(
        "poor-fit", "each model describes the data", "a model", lambda run: bool(run.analysis._fitted_models)
    ),
    _check(
        "unconstrained",
        "the data constrain each model's parameters",
        "a model that varies",
        lambda run: bool(_varying_models(run)),
    ),
    _check("range-edge", "each best fit lies within its ranges", _POLARIZED_MODEL, _has_polarized_model),
    _check("aliased", "no alias of a best fit serves as well", _POLARIZED_MODEL, _has_polarized_model),
    _check(
        "co-rotating",
        "a model's change differs from the instrument's own turning",
        "a model that is detected, and an instrument that turns",
        _has_change_while_turning,
    ),
)
REMARKS = {
    "uncorrected": "There is no polarized run",
    "ideal": "The instrument is taken as ideal",
    "ideal-background": "The source's events are estimated without references",
    "assumed-background": "The background's shape is assumed",
    "angle-frame": "The angle is not one on the sky",
    "inherited": "The runs combined have failed checks",
    "unchecked": "The data lack what a check needs",
    "failed-bins": "Some bins have no result",
    "failed-points": "Some points of a scan lack numbers",
    "no-posterior": "A model has no posterior",
    "wider-range": "A model's range was widened",
    "offset": "An offset was subtracted",
    "observation": "Something was assumed of the observation",
    "references": "Something was assumed of the references",
    "input": "Something was assumed of a file",
}
"""Findings that come from no test, and so cannot be passed. They are listed only where they occur."""


def checklist(analysis: Analysis) -> list[Row]:
    """A row for each check, the worst outcomes first; none for a run that was stored without codes."""
    if "findings" not in analysis.to_dict():
        return []
    run, found = Record(analysis), analysis._shown_findings()
    in_bins = analysis._worded(
        one for binned in analysis._binned for result in binned.results if result for one in result.findings
    )
    listed = {UNLISTED, *(code for check in CHECKS for code in check.codes)}
    others = dict.fromkeys(one.code for one in found if one.code not in listed)
    remarks = [Check((code,), REMARKS.get(code, "See the warning"), "", lambda _: True) for code in others]
    rows = [_row(check, run, found, in_bins) for check in (*CHECKS, *remarks)]
    return sorted(rows, key=lambda row: OUTCOMES.index(row.outcome))


def _row(check: Check, run: Record, found: Sequence[Finding], in_bins: Sequence[Finding]) -> Row:
    outcomes = [_outcome(one) for one in found if one.code in check.codes]
    if outcomes and (worst := min(outcomes, key=OUTCOMES.index)) != NOTED:
        return Row(check.codes, check.subject, worst)
    if own := next((one for one in in_bins if one.code in check.codes), None):
        return Row(check.codes, check.subject, IN_A_BIN, own.message)
    if outcomes:
        return Row(check.codes, check.subject, NOTED)
    if (ran := check.ran(run)) is False:
        return Row(
            check.codes, check.subject, NOT_RUN, "" if run.is_combination else f"It needs {check.needs}."
        )
    return Row(check.codes, check.subject, PASSED if ran else UNKNOWN)


def _outcome(finding: Finding) -> str:
    if finding.is_mended:
        return MENDED
    return NOTED if finding.is_note else WARNED
