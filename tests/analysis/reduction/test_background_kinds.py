"""A new kind of background, made as docs/architecture.md says."""

from types import SimpleNamespace

import pytest
from truth import DATA

import comptonpol as cp
from comptonpol.analysis.reduction.backgrounds import BACKGROUNDS, off_intervals


def test_one_that_chooses_times_gives_what_those_intervals_give(geant4_response, monkeypatch):
    kind = SimpleNamespace(
        is_asked_for=lambda options: str(options.background) == "before",
        with_background=lambda data, options: off_intervals.with_background(
            data.split([(500, 510)], [(410, 500)]), options
        ),
    )
    monkeypatch.setattr("comptonpol.workflow.observation.BACKGROUNDS", (kind, *BACKGROUNDS))
    new, old = (
        cp.analyse(
            cp.Observation(DATA / "burst-bright.tra.gz", **given), geant4_response, time_bins=2, trials=0
        )
        for given in ({"on": (400, 510), "background": "before"}, {"on": (500, 510), "off": (410, 500)})
    )
    assert new.facts["exposure"] == old.facts["exposure"] and new.warnings == old.warnings
    assert list(new.to_table()["q"]) == pytest.approx(list(old.to_table()["q"]))
