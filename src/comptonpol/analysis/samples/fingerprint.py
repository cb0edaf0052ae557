"""MinHash fingerprints, which tell how many events two samples have in common once the events are gone.

A fingerprint is the lowest of the events' hashes, as text. A run stores several for each of its samples,
since what identifies an event depends on how finely it is measured. Equations are in docs/method.md.
"""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from comptonpol.data.events import Events
from comptonpol.data.identity import (
    Coarseness,
    Rounding,
    hashes_of,
    mix_in,
    pieces_of,
    quantities_of,
    sequences_of,
)
from comptonpol.runtime.arrays import Array

Fingerprints = Mapping[str, str]
"""A run's fingerprints: of a sample's exact numbers under its name, and the others under `name.kind`."""
_KEPT, _DIGITS = 128, 12
_KEPT_EXACT = 64
# These kinds survive an export. They hash events with their times, without, and in sequence.
_KINDS = _TIMED, _UNTIMED, _SEQUENCE = "timed", "untimed", "sequence"
_REFERENCES = ("unpolarized", "polarized")
# A fingerprint of single events is kept only if another sample would share so few of its hashes by chance.
# Three shared hashes are then proof.
_MOST_CHANCE, _PROOF = 0.01, 3
# Exact fingerprints of coarse events overlap by chance, so a small overlap proves nothing.
_MOST_EXACT_OVERLAP = 0.1


def fingerprints_of(name: str, chunks: Iterable[Events]) -> dict[str, str]:
    """The fingerprints of the sample `name`, whose events come in chunks."""
    is_reference, count = name in _REFERENCES, 0
    lowest = dict.fromkeys(("", *_KINDS), np.empty(0, np.uint64))
    coarseness: dict[str, Coarseness] = {}
    for events in (part for chunk in chunks if len(chunk) for part in pieces_of(replace(chunk, sites=None))):
        count += len(events)
        found = {"": _exact_hashes(events, with_times=not is_reference)}
        kinds = _quantities(events, is_reference=is_reference)
        rounded = hashes_of(events, [Rounding(quantities) for quantities in kinds.values()])
        for (kind, quantities), hashes in zip(kinds.items(), rounded, strict=True):
            if kind == _SEQUENCE:
                found[kind] = _lowest(_sequence_hashes(events, hashes))
            else:
                found[kind] = _lowest(hashes)
                coarseness.setdefault(kind, Coarseness(quantities)).add(events)
        lowest = {kind: np.union1d(lowest[kind], found[kind])[:_KEPT] for kind in lowest if kind in found}
    fingerprints = {name: _as_text(lowest.pop("")[:_KEPT_EXACT])}
    for kind, hashes in lowest.items():
        is_coarse = kind in coarseness and coarseness[kind].chance * count * len(hashes) > _MOST_CHANCE
        if len(hashes) and not is_coarse:
            fingerprints[f"{name}.{kind}"] = _as_text(hashes)
    return fingerprints


def fingerprint_of_numbers(values: Array) -> str:
    """The fingerprint of something that is shared whole or not at all, such as a histogram."""
    return hashlib.sha256(np.ascontiguousarray(values, float).tobytes()).hexdigest()[:_DIGITS]


def joined_fingerprints(runs: Sequence[Fingerprints]) -> dict[str, str]:
    """The fingerprints of several runs as one. A kind is kept only if every run with that sample has it."""
    joined = {}
    for key in dict.fromkeys(key for run in runs for key in run):
        if all(key in run or not run.get(key.partition(".")[0]) for run in runs):
            hashes = sorted(set[str]().union(*(_parted(run.get(key, "")) for run in runs)))
            joined[key] = "".join(hashes[: _KEPT if "." in key else _KEPT_EXACT])
    return joined


def of_references(fingerprints: Mapping[str, str]) -> dict[str, str]:
    """The fingerprints of the unpolarized and the polarized runs alone."""
    return {key: one for key, one in fingerprints.items() if key.startswith(("unpolarized", "polarized"))}


def overlap(first: Fingerprints, second: Fingerprints, name: str) -> float:
    """The correlation between the means of two runs' sample `name`: equation 15.1."""
    overlaps = [_overlap(first[key], second[key], _KEPT) for key in _common_keys(first, second, name)]
    # Thinning breaks the sequences of a reference, but leaves its numbers exact.
    if not overlaps or name in _REFERENCES:
        overlaps.append(_overlap(first.get(name, ""), second.get(name, ""), _KEPT_EXACT))
    return max(overlaps)


def have_events_in_common(first: Fingerprints, second: Fingerprints) -> bool:
    """Whether two runs fitted some of the same photons."""
    if not (keys := _common_keys(first, second, "events")):
        return overlap(first, second, "events") > _MOST_EXACT_OVERLAP
    return any(
        first[key] == second[key] or len(_parted(first[key]) & _parted(second[key])) >= _PROOF for key in keys
    )


def _common_keys(first: Fingerprints, second: Fingerprints, name: str) -> list[str]:
    return [key for kind in _KINDS if (key := f"{name}.{kind}") in first and key in second]


def _overlap(first: str, second: str, kept: int) -> float:
    one, other = _parted(first), _parted(second)
    if not one & other:
        return 0.0
    # Beyond the end of a full fingerprint, its sample's hashes are not known.
    end = min(max(each) if len(each) >= kept else "g" for each in (one, other))
    known = [sum(value <= end for value in each) for each in (one, other)]
    return len(one & other) / math.sqrt(math.prod(known))


def _quantities(events: Events, *, is_reference: bool) -> dict[str, tuple[str, ...]]:
    """The quantities in each kind of fingerprint. A reference may be given other times and attitudes."""
    known = [name for name in quantities_of(events) if not (is_reference and name in ("time", "direction"))]
    # Every format of whole events has these two.
    least = ("energy", "theta") if "theta" in known else ("azimuth",)
    kinds = {_UNTIMED: tuple(name for name in known if name != "time"), _SEQUENCE: least}
    return kinds | ({_TIMED: ("time", *least)} if "time" in known else {})


def _sequence_hashes(events: Events, hashes: Array) -> Array:
    """The hashes of the events' sequences. A sample that is too short for one is hashed as a whole."""
    sequences = sequences_of(hashes)
    return sequences if len(sequences) else hashes_of(events, [Rounding(quantities_of(events))]).sum(axis=1)


def _lowest(hashes: Array) -> Array:
    """The lowest distinct hashes, cut to the digits that are stored."""
    hashes = hashes >> np.uint64(64 - 4 * _DIGITS)
    # Sorting all would take longest. Where few are distinct, the lowest have to be sought among all.
    few = np.unique(hashes[hashes < 4 * _KEPT * 16**_DIGITS // max(len(hashes), 1)])
    return (few if len(few) >= _KEPT else np.unique(hashes))[:_KEPT]


def _exact_hashes(events: Events, *, with_times: bool) -> Array:
    """The lowest hashes of the numbers as they are. Every stored run has these, so they must never change."""
    hashes = np.zeros(len(events), np.uint64)
    for values in (events.energy, events.theta, events.distance, events.azimuth):
        if values is not None:
            mix_in(hashes, np.asarray(values, np.float32).view(np.uint32).astype(np.uint64))
    if with_times and events.time is not None:
        mix_in(hashes, events.time.astype(float).view(np.uint64))
    return _lowest(hashes)


def _as_text(hashes: Array) -> str:
    return "".join(f"{value:0{_DIGITS}x}" for value in hashes.tolist())


def _parted(fingerprint: str) -> set[str]:
    return {fingerprint[at : at + _DIGITS] for at in range(0, len(fingerprint), _DIGITS)}
