"""A paragraph for a paper's methods. It says only what the run itself records."""

from collections.abc import Iterator

from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.result import DOUBTFUL, Result
from comptonpol.analysis.samples.bins import TRUE_ENERGY
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.samples.subtraction import SUBTRACTED
from comptonpol.display.text import in_words
from comptonpol.report.checklist import MENDED, checklist
from comptonpol.report.models_text import model_sentences
from comptonpol.report.record import Record

PAPER = (
    "Lowell, A. W., Boggs, S. E., Chiu, C. L., et al. 2017, Maximum Likelihood Compton Polarimetry with the "
    "Compton Spectrometer and Imager, arXiv:1709.05352"
)
_CITED = "Lowell et al. (2017)"
_METHODS = {
    "weighted": f"the unbinned maximum-likelihood method of {_CITED}, in comptonpol's weighted form, which "
    "gives each event a modulation and a purity of its own",
    "mlm": f"the unbinned maximum-likelihood method of {_CITED}",
    "standard": f"the standard method, a fit to the histogram of azimuthal scattering angles, as in {_CITED}",
}
_SENSE = "convention: anticlockwise for an observer who looks at the source, from"
_CONVENTIONS = {
    "iau": "in the IAU convention, from celestial north through east",
    "stereographic": f"in the stereographic {_SENSE} the instrument's +x axis, carried along a great circle "
    "from the zenith to the source",
    **{
        f"relative-{axis}": f"in the relative-{axis} {_SENSE} the cross product of the photons' direction "
        f"and the instrument's {axis} axis"
        for axis in "xyz"
    },
    "histogram": "counted like the data's own azimuth, not on the sky",
    "table": "counted as in the table of Stokes parameters",
    "response": "counted as the response counts them, not on the sky",
}
_MENDED = {
    "dead-channels": "dead channels",
    "threshold": "thresholds",
    "cut": "earlier cuts",
    "ordering": "the order of the sites",
}
_CUT_SYMBOLS = {
    "scatter_angle_deg": "theta is the scatter angle",
    "arm_deg": "ARM is the angular resolution measure",
}


def methods_paragraph(analysis: Analysis, version: str) -> str:
    run = Record(analysis)
    if run.is_combination:
        parts = [_combination(run, version)]
    elif run.is_table:
        parts = [_table(run, version)]
    else:
        parts = [_method(run, version), _references(run), _background(run), _cuts(run)]
    parts += [_statistics(run), _extras(run), model_sentences(list(analysis._fitted_models.values()))]
    return " ".join(sentence for part in parts for sentence in part)


def citations(version: str) -> list[str]:
    return [PAPER, f"The comptonpol developers, comptonpol, version {version} (software)"]


def _method_words(run: Record) -> str:
    if run.has_azimuths_alone:
        return f"a fit to binned azimuthal scattering angles, after the standard method in {_CITED}"
    # With no references to learn from, the weighted method is the published one.
    method = "mlm" if run.best.method == "weighted" and not run.has_references else run.best.method
    return _METHODS.get(method, f"its method {method}")


def _method(run: Record, version: str) -> Iterator[str]:
    if truth := run.analysis._truth:
        yield f"The data are simulated, with a fraction of {truth.fraction:g} at {truth.angle_deg:g} deg."
    aim = (
        "estimated the minimum detectable polarization (MDP)"
        if run.is_forecast
        else "measured the linear polarization"
    )
    yield f"We {aim} with comptonpol {version}, using {_method_words(run)}."
    if run.is_linear_fit(run.best):
        yield (
            "The likelihood was not maximised: we made a linear fit to the sums of the events' scores at "
            "zero polarization."
        )
    if sampled := run.sampled_events:
        steps = ["choose weights and cuts", *["fit the spectrum"] * bool(run.analysis.spectrum)]
        steps += ["compare the data with the references"] * run.has_references
        yield f"A sample of {sampled:,} events served to {in_words(steps)}; the polarization is that of all."


def _combination(run: Record, version: str) -> Iterator[str]:
    yield (
        f"We combined {len(run.part()['runs'])} measurements of linear polarization with comptonpol "
        f"{version}, as a weighted mean of their Stokes parameters q and u."
    )
    if "methods" not in run.analysis.facts and "shared" in run.analysis.facts:
        # The runs may have been linear fits, or fits to histograms, which a combination does not record.
        yield f"Each was made with comptonpol's {run.best.method} method, after {_CITED}."
    if all(one.code != "shared-errors" for one in run.analysis.findings):
        yield "Any errors from a common response or background were counted as shared."
    if test := run.analysis.constancy.get(run.best.method):
        yield f"A test of one polarization for all gives p = {test.p_value:.2g}."


def _table(run: Record, version: str) -> Iterator[str]:
    yield (
        f"We fitted {run.part('stokes_points')['rows']:,} measurements of the Stokes parameters q and u with "
        f"comptonpol {version}, taking them as independent, with Gaussian errors."
    )
    if isinstance(run.best, Result) and run.best.goodness_of_fit.degrees_of_freedom:
        yield f"Their weighted mean has chi2 / dof = {run.best.goodness_of_fit}."


def _references(run: Record) -> Iterator[str]:
    response, facts = run.part("response"), run.analysis.facts
    assumed, polarized = f" (assuming {facts.get('assumed')})" * ("assumed" in facts), run.polarized_events
    if factor := response.get("modulation_factor"):
        error = response.get("modulation_factor_error")
        yield f"We took a modulation factor of {factor:g}{f' +- {error:g}' if error else ''}."
        origin = "given with the data" if run.part("samples").get("unpolarized") else "assumed to be flat"
        yield f"The histogram of an unpolarized source was {origin}."
    elif run.has_azimuths_alone:
        yield f"The response {response.get('name')} was folded with the spectrum {response.get('spectrum')}."
    elif run.is_simulated_here:
        yield (
            f"The response came from {polarized:,} events that we simulated with fully polarized beams at "
            f"four angles{assumed}; their sum served as the unpolarized reference."
        )
    elif run.has_references:
        events = response["unpolarized"]["read"]
        beams = "simulated polarized beams" if response.get("opposite") else "polarized beams"
        if (fraction := response.get("polarized_fraction", 1)) < 1:
            beams = f"beams with a polarization fraction of {fraction:g}"
        calibration = f", and the calibration from {polarized:,} events of {beams}" * bool(polarized)
        yield f"The response came from {events:,} events of an unpolarized beam{calibration}{assumed}."
        if SUBTRACTED in response["unpolarized"].get("skipped", {}):
            yield "Its own background was subtracted, with a run that had no source."
    elif response:
        yield "The instrument was taken as ideal, with no correction for its unevenness in azimuth."
    if spectrum := run.analysis.spectrum:
        yield f"The spectrum was fitted to the data ({spectrum.shape}), and the response follows that fit."


def _seconds(live: float) -> str:
    return f"{live:{',.0f' if live >= 1000 else '.4g'}} s of live time"


def _background(run: Record) -> Iterator[str]:
    background, stated = run.part("background"), run.analysis.facts.get("background")
    live = run.part("exposure", "live_s")
    if off_events := run.part().get("self_background"):
        yield f"The background was estimated from the observation itself, using {off_events}."
    elif background and run.is_fit:
        origin = "a separate sample"
        if live.get("off"):
            origin = f"{_seconds(live['off'])} off source"
        elif run.options.get("off"):
            origin = "intervals off source"
        elif run.options.get("off_phase"):
            origin = "the off-pulse phases"
        error = f" +- {background['scale_error']:.2g}" if background.get("scale_error") else ""
        fitted = "a fitted factor of " * bool(background.get("is_scale_fitted"))
        order = background.get("order")
        rate = f", with a polynomial of order {order} for its rate in time" if order else ""
        yield (
            f"The background was taken from {background['read']:,} events in {origin}, scaled by {fitted}"
            f"{background['scale']:.4g}{error}{rate}."
        )
    elif not run.best.background_counts:
        yield "No background was assumed."
    elif run.is_fit:
        is_exact = run.options.get("background_scale") is None
        yield "The background was given with the histogram" + (", and taken as exact." if is_exact else ".")
    elif stated:
        yield f"The assumed background was: {stated}."


def _cuts(run: Record) -> Iterator[str]:
    best, mending = run.best, run.part("mending")
    mended = [code for row in checklist(run.analysis) if row.outcome == MENDED for code in row.codes]
    if differences := [_MENDED[code] for code in mended if code in _MENDED]:
        yield f"Data and references differed in {in_words(differences)}, and were made alike."
    if groups := run.part("response").get("bin_groups"):
        yield f"The bins had {len(set(groups))} free normalisations, one for each group."
    if horizon := mending.get("horizon_deg") or run.options.get("horizon_deg") or run.options.get("horizon"):
        # A quantity was recorded with its unit.
        angle = horizon if isinstance(horizon, str) else f"{horizon:g} deg"
        yield f"Only events whose whole Compton cone lay within {angle} of the zenith were kept."
    seconds, uncut = run.part("exposure", "live_s").get("on"), Selection().to_dict()
    cuts = [name for name, value in best.selection.to_dict().items() if value != uncut[name]]
    if run.has_azimuths_alone:
        opening = "There"
    elif not cuts:
        opening = f"With no {'further ' * bool(differences or horizon)}cuts there"
    else:
        meanings = in_words([_CUT_SYMBOLS[name] for name in cuts if name in _CUT_SYMBOLS])
        opening = f"After the cuts ({best.selection}{meanings and f'; {meanings}'}) there"
    during = f" in {_seconds(seconds)}" if seconds else ""
    share = f", of which {best.background_counts:,.0f} are expected from the background" * bool(
        best.background_counts
    )
    yield f"{opening} {'would be' if run.is_forecast else 'were'} {best.counts:,.0f} counts{during}{share}."


def _statistics(run: Record) -> Iterator[str]:
    best = run.best
    if best.calibration is None:
        yield "No polarized beam calibrated the fractions, so they are uncorrected, and only lower limits."
    if isinstance(best, Result):
        convention = _CONVENTIONS.get(best.convention, f"in the {best.convention} convention")
        yield f"Angles are those of the electric vector, {convention}."
        included = " They include the statistical errors of the references." * run.has_references
        yield (
            "Intervals are at 68 % confidence; that of the fraction is a Neyman construction with "
            "likelihood-ratio ordering for Gaussian q and u, and limits are the ends of the same interval "
            f"at 90 %.{included}"
        )
        if best.time_average == "brightness":
            yield "Events were weighted by the light curve, so the result favours the bright times."
    subject = "The MDP" if run.is_forecast else "The minimum detectable polarization (MDP)"
    if best.mdp99_error is None:
        yield f"{subject} is at 99 % confidence, and comes from a closed form without trials."
    else:
        count = f"{best._trial_count:,} " * bool(best._trial_count)
        yield f"{subject} is the 99th percentile of the fractions in {count}unpolarized trials."
    if isinstance(best, Result) and best.significance is not None:
        trials = "the trials if 100 or more reach the measured fraction, and else from "
        origin = trials * (best.mdp99_error is not None) + "a closed form for the distribution's tail"
        yield f"The significance is one-sided, and comes from {origin}."
    if best.systematic_error:
        yield f"A systematic error of {best.systematic_error:.2g} on q and on u is included throughout."


def _extras(run: Record) -> Iterator[str]:
    best, bins = run.best, run.analysis.bins
    if rows := [by_method[best.method] for axis, by_method in bins.items() if axis != TRUE_ENERGY]:
        counts = [f"{len(one.results)} bins of {one.axis}" for one in rows if not one.band]
        crossed = dict.fromkeys(one.axis for one in rows if one.band)
        counts += [f"the grid of {axis} and energy" for axis in crossed]
        opening = "The runs were also combined" if run.is_combination else "The fit was repeated"
        yield f"{opening} in {in_words(counts)}."
    if own := sum(spectrum is not None for one in rows for spectrum in one.spectra):
        yield f"In {own} of those bins the response followed a spectrum that was fitted to the bin."
    if TRUE_ENERGY in bins:
        yield (
            f"We fitted {len(bins[TRUE_ENERGY][best.method].results)} bins of true energy together, folded "
            "through the response, so their errors are correlated."
        )
    if isinstance(best, Result) and (stated := best.systematic) is not None:
        yield (
            f"The uncertain position, spectrum or calibration beam gives an error of "
            f"{stated.fraction:.2g} on the fraction and {stated.angle_deg:.1f} deg on the angle, which is "
            + ("included throughout." if stated.is_included else "not included.")
        )
    if isinstance(best, Result) and best.verdict == DOUBTFUL:
        yield "A mismatch of data and model could explain the signal, so we claim no detection."
