"""Sorting in a temporary file gives what NumPy gives in memory."""

from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from comptonpol.runtime import sorting


@st.composite
def chunked_hashes(draw):
    """From all alike to nearly all different, in order or not, and cut anywhere."""
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    kinds = rng.integers(0, 2**64, draw(st.sampled_from([1, 5, 100, 10_000])), np.uint64)
    hashes = rng.choice(kinds, draw(st.sampled_from([0, 1, 31, 32, 33, 64, 500])))
    cuts = np.sort(rng.integers(0, len(hashes) + 1, 6))
    return np.split(np.sort(hashes) if draw(st.booleans()) else hashes, cuts)


def small_batches():
    return patch.multiple(sorting, _BATCH=32, _BLOCK=4)


@given(chunked_hashes())
def test_values_are_counted_as_in_memory(chunks):
    with small_batches():
        counted = [pair for part in sorting.value_counts(chunks) for pair in zip(*part, strict=True)]
    assert counted == list(zip(*np.unique(np.concatenate(chunks), return_counts=True), strict=True))


@given(chunked_hashes())
def test_without_the_repeated_rows_the_first_of_each_hash_is_left(chunks):
    hashes = np.concatenate(chunks)
    with small_batches():
        parts = list(sorting.repeated_rows(sorting.matches_in(chunks, len(hashes))))
    rows, firsts = np.concatenate([np.empty(0, int), *parts]), np.unique(hashes, return_index=True)[1]
    assert np.array_equal(rows, np.setdiff1d(np.arange(len(hashes)), firsts))
    assert np.array_equal(np.concatenate(list(sorting.without_rows(chunks, rows))), hashes[np.sort(firsts)])
