"""What the methods paragraph says of the fitted models."""

from collections.abc import Iterator, Mapping, Sequence

from comptonpol.analysis.results.models import (
    ModelResult,
    ln_bayes_words,
    p_value_words,
    range_words,
)
from comptonpol.analysis.results.result import DETECTED, DOUBTFUL
from comptonpol.arguments import Interval
from comptonpol.display.text import in_words

_IMPORTANCE_SAMPLING = (
    "Owen, A. B., Maximov, Y., and Chertkov, M. 2019, Importance sampling the union of rare events with an "
    "application to power systems analysis, Electronic Journal of Statistics, 13, 231"
)
_DYNESTY = (
    "Speagle, J. S. 2020, dynesty: a dynamic nested sampling package for estimating Bayesian posteriors and "
    "evidences, MNRAS, 493, 3132"
)
_SAMPLERS = {"quadrature": "quadrature", "dynesty": "nested sampling with dynesty (Speagle 2020)"}
_MEANINGS = {
    "constant": "a constant polarization",
    "rotation": "a constant fraction whose angle turns at a steady rate",
    "step": "a polarization that jumps at one time",
    "energy-step": "a polarization that jumps at one true energy",
    "energy-slope": "a fraction and an angle that are linear in the logarithm of the true energy",
    "rvm": "the rotating vector model",
}
_UNITS = {"time": " s", "energy": " keV"}
_VERDICTS = {DETECTED: "is detected", DOUBTFUL: "is doubtful, and we claim no detection of it"}


def model_sentences(models: Sequence[ModelResult]) -> Iterator[str]:
    for one in models:
        meaning = _MEANINGS.get(one._kind, one._kind) if one._kind else "a function of our own"
        fixed = {name: (value, value) for name, value in one.parameters.items() if name not in one.ranges}
        settings = _settings({**one.ranges, **fixed}, _UNITS if one._kind else {})
        yield f'We fitted the model "{one.name}" ({meaning}){settings and f", with {settings}"}.'
    if varying := [one for one in models if not one._is_constant]:
        yield (
            "A varying model was fitted to the Stokes parameters of the events, or of a table's rows, with "
            "the errors that they share. Its 68 % intervals are from the profile of the chi-square, and that "
            "of a step's place from the middle of its likelihood."
        )
        yield (
            "The p-values of a varying model, against no polarization and against a constant one, allow for "
            "the search: each is the chance that noise lowers the chi-square as much anywhere in those "
            "ranges, from Gaussian trials that were importance-sampled after Owen, Maximov and Chertkov "
            "(2019). A detection needs both to be at most 0.01."
        )
    yield from _posteriors(models)
    yield from map(_outcome, varying)


def model_citations(models: Sequence[ModelResult]) -> list[str]:
    has_trials = any(not one._is_constant for one in models)
    has_dynesty = any(one.posterior and one.posterior.sampler == "dynesty" for one in models)
    return [_IMPORTANCE_SAMPLING] * has_trials + [_DYNESTY] * has_dynesty


def _settings(ranges: Mapping[str, Interval], units: Mapping[str, str]) -> str:
    phrases = []
    for name, (low, high) in ranges.items():
        setting = f"fixed at {low:.15g}" if low == high else f"from {range_words((low, high))}"
        phrases.append(f"{name} {setting}{units.get(name, '')}")
    return in_words(phrases)


def _posteriors(models: Sequence[ModelResult]) -> Iterator[str]:
    by_sampler: dict[str, list[str]] = {}
    by_priors: dict[str, list[str]] = {}
    for one in models:
        if one.posterior:
            by_sampler.setdefault(one.posterior.sampler, []).append(f'"{one.name}"')
            if not one._is_constant:
                by_priors.setdefault(_settings(one.posterior.constant_priors, {}), []).append(f'"{one.name}"')
    if by_sampler:
        ways = [f"{_SAMPLERS.get(way, way)} for {in_words(names)}" for way, names in by_sampler.items()]
        yield f"Priors were flat over those ranges. Posteriors and evidences came from {', and '.join(ways)}."
    for priors, names in by_priors.items():
        yield f"The constant in the Bayes factor of {in_words(names)} had flat priors, with {priors}."


def _outcome(model: ModelResult) -> str:
    unpolarized, constant = (
        f"p {words if words.startswith('<') else f'= {words}'}"
        for words in map(p_value_words, (model.p_unpolarized, model.p_constant))
    )
    if own := model.posterior:
        unpolarized += f" (ln B = {ln_bayes_words(own.ln_bayes_unpolarized, own.ln_bayes_unpolarized_error)})"
        constant += f" (ln B = {ln_bayes_words(own.ln_bayes_constant, own.ln_bayes_constant_error)})"
    return (
        f'The model "{model.name}" {_VERDICTS.get(model.verdict, "is not detected")}: it has {unpolarized} '
        f"against no polarization, {constant} against a constant, and chi2 / dof = {model.goodness_of_fit}."
    )
