"""The likelihood of s = (q, u) and the search for its maximum, compiled. Equations are in docs/method.md.

`rows` holds a, b and the ratio p_bkg / g of each event, shape (5, n). `terms` holds c and b, shape (4, n).
"""

import math
from typing import Any

import numpy as np

from comptonpol.runtime.arrays import Array, long_empty
from comptonpol.runtime.compiling import compiled, subroutine
from comptonpol.runtime.prefetch import prefetch

# Of `rows`. `terms` has c in the place of a, and no ratio.
A_Q, A_U, B_Q, B_U, RATIO, ROWS = range(6)
A, B = slice(A_Q, A_U + 1), slice(B_Q, B_U + 1)
_C_Q, _C_U, _TERMS = A_Q, A_U, 4
_SCORE_Q, _SCORE_U, _COUNT_WEIGHT = range(3)

_MOST_PASSES = 100
# The search ends with a step of less than 0.01 sigma, which leaves an error of about its square.
_LAST_STEP_SQUARED = 1e-4
_SUM_BLOCK, _LOG_BLOCK = 4096, 32
_LOG_FLOOR = 1e-4
_WEIGHT_STEPS = 2**28


@compiled(vectorised=True, allocates=False)
def _set_terms(terms: Array, rows: Array, purity: float) -> float:
    """Fill in the terms of equation 3.2, and return the sum of w, to single precision."""
    f, rest, total = np.float32(purity), np.float32(1 - purity), np.int64(0)
    for i in range(rows.shape[1]):
        w, bq, bu = f / (f + rest * rows[RATIO, i]), rows[B_Q, i], rows[B_U, i]
        terms[_C_Q, i], terms[_C_U, i] = bq + w * (rows[A_Q, i] - bq), bu + w * (rows[A_U, i] - bu)
        # In whole steps, since the order of a sum differs between the compiled copies that processes load.
        total += np.int32(w * np.float32(_WEIGHT_STEPS))
    for row in range(B_Q, B_U + 1):
        for i in range(rows.shape[1]):
            terms[row, i] = rows[row, i]
    return float(total / _WEIGHT_STEPS)


def likelihood_terms(rows: Array, purity: float) -> Array:
    terms = long_empty((_TERMS, rows.shape[1]), np.float32)
    _set_terms(terms, np.ascontiguousarray(rows, np.float32), float(purity))
    return terms


@compiled(vectorised=True)
def scores(rows: Array, purity: float, q: float, u: float, weighs_counts: bool) -> Array:
    """Each event's score (equation 3.4), and then its count weight, w or 1; shape (3, n)."""
    score = np.empty((3, rows.shape[1]))
    for i in range(rows.shape[1]):
        w, bq, bu = purity / (purity + (1 - purity) * rows[RATIO, i]), rows[B_Q, i], rows[B_U, i]
        cq, cu = bq + w * (rows[A_Q, i] - bq), bu + w * (rows[A_U, i] - bu)
        over_c, over_b = 1 / (1 - cq * q - cu * u), 1 / (1 - bq * q - bu * u)
        score[_SCORE_Q, i], score[_SCORE_U, i] = bq * over_b - cq * over_c, bu * over_b - cu * over_c
        score[_COUNT_WEIGHT, i] = w if weighs_counts else 1.0
    return score


@subroutine(vectorised=True)
def _derivatives(terms: Array, q: float, u: float) -> tuple[float, float, float, float, float, float, float]:
    """The gradient and J (equations 3.4 and 3.5), the sum of |score|^2, and the events with no density."""
    sums: Any = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    sq, su, one, zero = np.float32(q), np.float32(u), np.float32(1), np.float32(0)
    # Single precision is twice as fast, and is enough for the sums of one block.
    for first in range(0, terms.shape[1], _SUM_BLOCK):
        gq = gu = hqq = hqu = huu = spread = outside = zero
        for i in range(np.uint64(first), np.uint64(min(first + _SUM_BLOCK, terms.shape[1]))):
            top = one - terms[_C_Q, i] * sq - terms[_C_U, i] * su
            bottom = one - terms[B_Q, i] * sq - terms[B_U, i] * su
            both = one / (top * bottom)
            cq, cu = terms[_C_Q, i] * bottom * both, terms[_C_U, i] * bottom * both
            bq, bu = terms[B_Q, i] * top * both, terms[B_U, i] * top * both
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
    """Newton's method (equation 3.6) within |s| <= radius, from (q, u). A step that overshoots is halved."""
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
    from_first: Array,
    from_second: Array,
    purity: Array,
    radius: float,
    start: Array,
    rng: np.random.Generator,
) -> Array:
    """Fit one random observation for each entry of `purity`: q, u and the sum of w, shape (3, trials).

    `by_event` is the transpose of the rows. An observation draws `from_second[trial]` of its events from
    the rows past `first_pool`, and `from_first[trial]` from the rows before.
    """
    fits, counts = np.repeat(np.r_[start, 0][:, None], len(purity), axis=1), from_first + from_second
    drawn = np.empty(counts.max(), np.uint64)
    rows, terms = np.empty(ROWS * len(drawn), np.float32), np.empty(_TERMS * len(drawn), np.float32)
    _fit_resampled(by_event, first_pool, counts, from_second, purity, radius, rng, fits, drawn, rows, terms)
    return fits


@compiled(allocates=False)
def _fit_resampled(
    by_event: Array,
    first_pool: int,
    counts: Array,
    from_second: Array,
    purity: Array,
    radius: float,
    rng: np.random.Generator,
    fits: Array,
    drawn: Array,
    room_for_rows: Array,
    room_for_terms: Array,
) -> None:
    second_pool = len(by_event) - first_pool
    for trial in range(len(purity)):
        count = counts[trial]
        # Contiguous, so that the loops over them vectorise.
        rows = room_for_rows[: ROWS * count].reshape((ROWS, count))
        terms = room_for_terms[: _TERMS * count].reshape((_TERMS, count))
        for i in range(count):
            is_second = i < from_second[trial]
            drawn[i] = (
                first_pool + int(rng.random() * second_pool) if is_second else int(rng.random() * first_pool)
            )
            # The pools rarely fit the cache.
            prefetch(by_event, drawn[i])
        for i in range(count):
            for row in range(ROWS):
                rows[row, i] = by_event[drawn[i], row]
        fits[_COUNT_WEIGHT, trial] = _set_terms(terms, rows, purity[trial])
        fits[0, trial], fits[1, trial] = maximise(terms, radius, fits[0, trial], fits[1, trial])


@compiled(vectorised=True)
def log_likelihood(terms: Array, q: float, u: float) -> float:
    """ln L of equation 3.3. Where an event's density would vanish it falls steeply but stays finite."""
    total = 0.0
    for first in range(0, terms.shape[1], _LOG_BLOCK):
        product = 1.0
        # One logarithm serves a whole block. Unsigned indices let the loop vectorise.
        for i in range(np.uint64(first), np.uint64(min(first + _LOG_BLOCK, terms.shape[1]))):
            top = 1 - terms[_C_Q, i] * q - terms[_C_U, i] * u
            shortfall = max(1 - top / _LOG_FLOOR, 0.0)
            total -= shortfall
            product *= max(top, _LOG_FLOOR) / (1 - terms[B_Q, i] * q - terms[B_U, i] * u)
        total += math.log(product)
    return total
