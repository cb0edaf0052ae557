import gzip
from pathlib import Path

import pytest
from truth import DATA

import comptonpol as cp
from comptonpol import limits
from comptonpol.io import streams

BEAM = {"instrument": "scatterer-absorber", "source": "local:0,0", "spectrum": "mono:300"}


@pytest.mark.parametrize(
    "call",
    [
        lambda: cp.demo(trials=10**12),
        lambda: cp.simulate(**BEAM, photons=1e12),
        lambda: cp.simulate(**BEAM, fluence=1e12),
        lambda: cp.simulate(**BEAM, photons=10, duration=1e12),
        lambda: cp.simulate("scatterer-absorber", sky="balloon", duration=1e9, sky_scale=1e6),
    ],
    ids=range(5),
)
def test_too_much_work_is_refused_with_the_limit(call):
    with pytest.raises(cp.InputError, match="the limit is 1"):
        call()


@pytest.mark.parametrize("start", [b"Type tra\n", b"energy,theta,eta\n", b"SIMPLE  = T"])
def test_a_small_gzip_of_gigabytes(tmp_path, start):
    (tmp_path / "events").write_bytes(
        gzip.compress(start) + gzip.compress((b" " * 99 + b"\n") * 10_000) * 2000
    )
    with pytest.raises(cp.InputError, match="The limit for such a file is 1 GB"):
        cp.read_events(tmp_path / "events")


def test_events_beyond_the_memory_can_be_counted_and_not_held(monkeypatch):
    monkeypatch.setattr(limits, "memory_bytes", lambda: 1e4)
    with pytest.raises(cp.InputError, match="the limit is 50% of the memory"):
        cp.read_events(DATA / "burst-bright.tra.gz")
    assert cp.describe(DATA / "burst-bright.tra.gz").to_dict()["events"]["read"] > 1000


def test_a_table_of_events_may_exceed_the_limit_on_other_text(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "MOST_TEXT_BYTES", 10)
    (tmp_path / "events.csv").write_text("energy,theta,eta\n" + "300,80,10\n" * 5)
    assert cp.describe(tmp_path / "events.csv").to_dict()["events"]["read"] == 5


def test_the_manual_states_each_limit():
    page = (Path(__file__).parents[2] / "docs" / "formats.md").read_text().partition("## Limits")[2]
    for name, value in vars(limits).items():
        if name.isupper():
            spellings = {
                "BYTES": [f"{int(value) >> 20} MB", f"{int(value) >> 30} GB"],
                "SHARE": [f"{100 * value:g} %"],
            }
            assert any(f" {one}" in page for one in spellings.get(name.rpartition("_")[2], [f"{value:,}"])), (
                name
            )
