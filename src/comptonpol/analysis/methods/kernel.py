"""The likelihood ln L = sum ln(1 - c.s) - ln(1 - b.s) in s = (q, u), compiled.

`rows` holds five numbers an event, shape (5, n): a = mu v, b = mu m, and the ratio p_bkg / g. With the
purity f they give w = f / (f + (1 - f) ratio) and c = w a + (1 - w) b. `terms` holds c and b, shape (4, n).
"""

import math
from typing import Any

import numpy as np

from comptonpol.runtime.arrays import Array, long_empty
from comptonpol.runtime.compiling import compiled, subroutine
from comptonpol.runtime.prefetch import prefetch

_MOST_PASSES = 100
# The search ends with a step of less than 0.01 sigma, which leaves an error of about its square.
_LAST_STEP_SQUARED = 1e-4
_SUM_BLOCK, _LOG_BLOCK = 4096, 32
_LOG_FLOOR = 1e-4


@compiled(vectorised=True, allocates=False)
def _set_terms(terms: Array, rows: Array, purity: float) -> None:
    f, rest = np.float32(purity), np.float32(1 - purity)
    for i in range(rows.shape[1]):
        w, bq, bu = f / (f + rest * rows[4, i]), rows[2, i], rows[3, i]
        terms[0, i], terms[1, i] = bq + w * (rows[0, i] - bq), bu + w * (rows[1, i] - bu)
    for row in range(2, 4):
        for i in range(rows.shape[1]):
            terms[row, i] = rows[row, i]


def likelihood_terms(rows: Array, purity: float) -> Array:
    terms = long_empty((4, rows.shape[1]), np.float32)
    _set_terms(terms, np.ascontiguousarray(rows, np.float32), float(purity))
    return terms


@compiled(vectorised=True)
def scores(rows: Array, purity: float, q: float, u: float, weighs_counts: bool) -> Array:
    """Each event's share of the gradient, and then w or 1; shape (3, n)."""
    score = np.empty((3, rows.shape[1]))
    for i in range(rows.shape[1]):
        w, bq, bu = purity / (purity + (1 - purity) * rows[4, i]), rows[2, i], rows[3, i]
        cq, cu = bq + w * (rows[0, i] - bq), bu + w * (rows[1, i] - bu)
        over_c, over_b = 1 / (1 - cq * q - cu * u), 1 / (1 - bq * q - bu * u)
        score[0, i], score[1, i] = bq * over_b - cq * over_c, bu * over_b - cu * over_c
        score[2, i] = w if weighs_counts else 1.0
    return score


@subroutine(vectorised=True)
def _derivatives(terms: Array, q: float, u: float) -> tuple[float, float, float, float, float, float, float]:
    """The gradient, minus the Hessian, a positive stand-in for it, and the events with no density."""
    sums: Any = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    sq, su, one, zero = np.float32(q), np.float32(u), np.float32(1), np.float32(0)
    # Single precision is twice as fast, and is enough for the sums of one block.
    for first in range(0, terms.shape[1], _SUM_BLOCK):
        gq = gu = hqq = hqu = huu = spread = outside = zero
        for i in range(np.uint64(first), np.uint64(min(first + _SUM_BLOCK, terms.shape[1]))):
            top = one - terms[0, i] * sq - terms[1, i] * su
            bottom = one - terms[2, i] * sq - terms[3, i] * su
            both = one / (top * bottom)
            cq, cu = terms[0, i] * bottom * both, terms[1, i] * bottom * both
            bq, bu = terms[2, i] * top * both, terms[3, i] * top * both
            gq += bq - cq
            gu += bu - cu
            hqq += cq * cq - bq * bq
            hqu += cq * cu - bq * bu
            huu += cu * cu - bu * bu
            spread += (bq - cq) * (bq - cq) + (bu - cu) * (bu - cu)
            outside += one if top <= zero else zero
        a, b, c, d, e, f, g = sums
        sums = a + gq, b + gu, c + hqq, d + hqu, e + huu, f + spread, g + outside
    return sums


@compiled(allocates=False)
def maximise(terms: Array, radius: float, q: float, u: float) -> tuple[float, float]:
    """Newton's method within |s| <= radius, from (q, u). A step that overshoots is halved."""
    good_q = good_u = 0.0
    rise = math.inf
    for _ in range(_MOST_PASSES):
        gq, gu, hqq, hqu, huu, spread, outside = _derivatives(terms, q, u)
        if outside > 0 or gq * (q - good_q) + gu * (u - good_u) < -rise:
            q, u = (q + good_q) / 2, (u + good_u) / 2
            continue
        good_q, good_u = q, u
        determinant = hqq * huu - hqu * hqu
        if hqq > 0 and determinant > 1e-5 * hqq * huu:
            q, u = q + (huu * gq - hqu * gu) / determinant, u + (hqq * gu - hqu * gq) / determinant
        elif spread > 0:
            q, u = q + 2 * gq / spread, u + 2 * gu / spread
        length = math.hypot(q, u)
        if length > radius:
            q, u = q * radius / length, u * radius / length
        rise = gq * (q - good_q) + gu * (u - good_u)
        if rise < _LAST_STEP_SQUARED:
            return (q, u) if rise > 0 else (good_q, good_u)
    return good_q, good_u


def resampled_fits(
    by_event: Array,
    first_pool: int,
    events: int,
    from_second: Array,
    purity: Array,
    radius: float,
    start: Array,
    rng: np.random.Generator,
) -> Array:
    """Fit one random observation for each entry of `purity`; shape (2, trials).

    `by_event` is the transpose of the rows. An observation draws `from_second[trial]` of its events from
    the rows past `first_pool`, and the others from the rows before.
    """
    fits = np.repeat(start[:, None], len(purity), axis=1)
    room = np.empty(events, np.uint64), np.empty((5, events), np.float32), np.empty((4, events), np.float32)
    _fit_resampled(by_event, first_pool, from_second, purity, radius, rng, fits, *room)
    return fits


@compiled(allocates=False)
def _fit_resampled(
    by_event: Array,
    first_pool: int,
    from_second: Array,
    purity: Array,
    radius: float,
    rng: np.random.Generator,
    fits: Array,
    drawn: Array,
    rows: Array,
    terms: Array,
) -> None:
    second_pool = len(by_event) - first_pool
    for trial in range(len(purity)):
        for i in range(len(drawn)):
            is_second = i < from_second[trial]
            drawn[i] = (
                first_pool + int(rng.random() * second_pool) if is_second else int(rng.random() * first_pool)
            )
            # The pools rarely fit the cache.
            prefetch(by_event, drawn[i])
        for i in range(len(drawn)):
            for row in range(5):
                rows[row, i] = by_event[drawn[i], row]
        _set_terms(terms, rows, purity[trial])
        fits[0, trial], fits[1, trial] = maximise(terms, radius, fits[0, trial], fits[1, trial])


@compiled(vectorised=True)
def log_likelihood(terms: Array, q: float, u: float) -> float:
    """ln L - ln L(0). Where an event's density would vanish it falls steeply but stays finite."""
    total = 0.0
    for first in range(0, terms.shape[1], _LOG_BLOCK):
        product = 1.0
        # One logarithm serves a whole block. Unsigned indices let the loop vectorise.
        for i in range(np.uint64(first), np.uint64(min(first + _LOG_BLOCK, terms.shape[1]))):
            top = 1 - terms[0, i] * q - terms[1, i] * u
            shortfall = max(1 - top / _LOG_FLOOR, 0.0)
            total -= shortfall
            product *= max(top, _LOG_FLOOR) / (1 - terms[2, i] * q - terms[3, i] * u)
        total += math.log(product)
    return total
