import json
import os
import shlex
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.image
import pytest
from matplotlib.figure import Figure
from truth import DATA

AWKWARD_NAME = "<img src=x onerror=document.write(6*7)> & $\\frac{x$ 'burst'.tra.gz"
FIT = [
    "--source",
    "local:43.5,294",
    "--unpolarized",
    DATA / "unpolarized.tra.gz",
    "--on",
    "500:510",
    "--off",
    "400:500",
]
QUICK = ["--method", "weighted", "--trials", 200]


class Page(HTMLParser):
    """The text under each id, and the sources of the images."""

    def __init__(self, html):
        super().__init__()
        self.text, self.sources, self.current = {}, [], None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.current = attributes.get("id", None if tag in ("h2", "footer") else self.current)
        self.sources += [attributes[key] for key in ("src", "href") if key in attributes]

    def handle_data(self, data):
        self.text[self.current] = self.text.get(self.current, "") + data


@pytest.fixture
def run(command):
    shutil.copy(DATA / "burst-bright.tra.gz", AWKWARD_NAME)
    return command.json("fit", AWKWARD_NAME, *FIT, *QUICK, "--out", "run")


def test_the_page_in_a_browser(run, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("no Chromium on the PATH")
    # Alone in its folder, the page can lean on no other file.
    alone = shutil.copy("run/report.html", tmp_path / "alone.html")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    flags += (
        "--disable-component-update --disable-sync --window-size=1200,2400 --screenshot=page.png --dump-dom"
    )
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    launch = [browser, *flags.split(), *as_root, f"--user-data-dir={tmp_path / 'profile'}", alone.as_uri()]
    page = Page(subprocess.run(launch, capture_output=True, text=True, check=True, timeout=120).stdout)
    assert f"fraction {run['results']['weighted']['fraction']:.3f}" in page.text["verdict"]
    assert "uncorrected" in page.text["warnings"] and AWKWARD_NAME in page.text["inputs"]
    assert len(page.sources) == 5 and all(source.startswith("data:image/png") for source in page.sources)
    # Only the figures hold the colour of the fitted curve.
    pixels = matplotlib.image.imread("page.png")[..., :3]
    assert (abs(pixels - matplotlib.colors.to_rgb("#D55E00")).max(axis=-1) < 0.1).sum() > 200


def test_its_command_repeats_the_run_and_a_failed_run_leaves_it_whole(run, command, monkeypatch):
    line = shlex.split(Page(Path("run/report.html").read_text()).text["command"])
    assert line[0] == "comptonpol" and command.json(*line[1:])["results"] == run["results"]
    assert json.loads(Path("run/result.json").read_text()) == run
    assert {path.stem for path in Path("run").glob("*.pdf")} == {
        path.stem for path in Path("run").glob("*.png")
    }
    assert b"/Type3" not in Path("run/azimuth-weighted.pdf").read_bytes()

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    monkeypatch.setattr(Figure, "savefig", interrupt)
    assert command(*line[1:], "--out", "run").exit_code != 0
    assert {path: path.read_bytes() for path in Path("run").iterdir()} == before
