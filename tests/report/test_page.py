import json
import os
import re
import shlex
import shutil
import subprocess
from html import escape
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.image
import pytest
from matplotlib.figure import Figure
from truth import DATA

import comptonpol as cp
from comptonpol.analysis.results.outcome import Outcome
from comptonpol.display.blocks import Grid, Sentence
from comptonpol.report.page import render_page
from comptonpol.report.symbols import with_symbols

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


def in_a_browser(path):
    """The page as the browser holds it. Its picture is page.png."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("no Chromium on the PATH")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    flags += "--disable-component-update --disable-sync --window-size=1200,3600 --dump-dom"
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    own = [f"--user-data-dir={path.parent / 'profile'}", f"--screenshot={path.parent / 'page.png'}"]
    launch = [browser, *flags.split(), *as_root, *own, path.as_uri()]
    return subprocess.run(launch, capture_output=True, text=True, check=True, timeout=120).stdout


@pytest.mark.slow
def test_the_tables_fit_a_phone(tmp_path):
    page = render_page(cp.read_analysis(DATA.parent / "release/files/fit"), [])
    measure = (
        "const page = this.contentDocument; document.body.textContent = 'overflow ' + "
        "Math.max(...[page.documentElement, ...page.querySelectorAll('table')].map(one => one.scrollWidth "
        "- one.clientWidth))"
    )
    frame = tmp_path / "frame.html"
    phone = f'<iframe width=375 height=3000 srcdoc="{escape(page)}" onload="{measure}"></iframe>'
    frame.write_text(f'<meta charset="utf-8">{phone}', "utf-8")
    assert "<body>overflow 0<" in in_a_browser(frame)


def test_any_outcome_gets_a_page_with_its_blocks_and_images(tmp_path):
    class Survey(Outcome):
        def _blocks(self):
            return [
                *super()._blocks(),
                Grid([["near", "3 +- 1"]], ["place", "area (cm2)"]),
                Sentence("Done."),
            ]

    (image := tmp_path / "area-zenith.png").write_bytes(b"")
    survey = Survey(document={"file": "a +- b"}, facts={"read": "a +- b\x1b"})
    page = Page(render_page(survey, [image], "Survey"))
    shown = "".join(page.text.values())
    assert all(shown.count(text) == 1 for text in ("3 ± 1", "area (cm²)", "Done.", r"a +- b\x1b"))
    assert len(page.sources) == 1


@pytest.mark.parametrize(
    ("plain", "printed"),
    [
        ("Pi_100 = 0.9 +- 0.1, mu_100", "Π₁₀₀ = 0.9 ± 0.1, μ₁₀₀"),
        ("1e+03.csv (p = 1e-05)", "1e+03.csv (p = 10⁻⁵)"),
        ("theta 40-130 deg", "θ 40\N{EN DASH}130°"),
        *(
            (text, text)
            for text in ("runs/chi2/mu_100.tra", "band:-1,-2.3,1e+03", "--on 1e-3:5", "my chi2 run.fits")
        ),
    ],
)
def test_symbols_spare_names_and_commands(plain, printed):
    assert with_symbols(plain, ["my chi2 run.fits"]) == printed


def test_the_page_in_a_browser(run, tmp_path):
    # Alone in its folder, the page can lean on no other file.
    page = Page(in_a_browser(shutil.copy("run/report.html", tmp_path / "alone.html")))
    assert f"fraction above {run['results']['weighted']['lower_limit']:.3f}" in page.text["verdict"]
    assert "uncorrected" in page.text["warnings"] and AWKWARD_NAME in page.text["inputs"]
    assert not re.search(r"\+-|_100|chi2", page.text["methods"]) and "χ²" in page.text["methods"]
    assert (
        "uncorrected, and only lower limits" in page.text["paragraph"]
        and "1709.05352" in page.text["citations"]
    )
    # An uncorrected fraction has no bootstrap.
    assert len(page.sources) == 4 and all(source.startswith("data:image/png") for source in page.sources)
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
