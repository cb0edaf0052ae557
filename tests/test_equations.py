"""The worked example of docs/method.md holds, and the source cites only equations that the page has."""

import re
from pathlib import Path

import numpy as np
import pytest

import comptonpol as cp
from comptonpol.physics.compton import modulation

ROOT = Path(__file__).parents[1]
METHOD = (ROOT / "docs/method.md").read_text()
LABEL = re.compile(r"^\$\$\n.* \\qquad \((\d+\.\d+)\)\n\$\$$", re.M)
# The paper's equations have no dot. A citation may run on to the next line of a comment.
NUMBER, GAP = r"\d+\.\d+", r"[\s#]+"
CITATION = re.compile(rf"\bequations?{GAP}{NUMBER}(?:(?:,|,?{GAP}(?:and|or|to)){GAP}{NUMBER})*", re.I)


def cited(text):
    return {number for citation in CITATION.findall(text) for number in re.findall(NUMBER, citation)}


def test_a_fit_gives_the_numbers_of_the_worked_example(tmp_path):
    text = " ".join(METHOD.partition("\n## ")[0].split())
    azimuths, counts = (re.findall(r"\| (\d+)", row) for row in text.split("| counts"))
    rows = [f"{azimuth},{count}" for azimuth, count in zip(azimuths, counts, strict=True)]
    (tmp_path / "curve.csv").write_text("\n".join(["azimuth,counts", *rows]))
    mu = float(modulation(511, np.pi / 2))
    analysis = cp.analyse(cp.Observation(tmp_path / "curve.csv"), modulation_factor=mu, trials=0)
    result = analysis.results["standard"]
    assert result.detected and mu == pytest.approx(2 / 3, abs=1e-5)
    for phrase in (
        f"q = {result.q:.2f} and u = {result.u:.2f}",
        f"a fraction of {result.fraction:.2f}",
        f"= {result.angle_deg:.1f} deg",
        f"= {np.sqrt(result.covariance[0][0]):.3f}",
        f"the MDP is {result.mdp99:.2f}",
    ):
        assert phrase in text


def test_each_section_numbers_its_equations_in_order():
    assert len(LABEL.findall(METHOD)) == METHOD.count("$$") / 2 > 0
    for section, text in enumerate(re.split(r"^## ", METHOD, flags=re.M)):
        assert section == 0 or text.startswith(f"{section}. ")
        labels = LABEL.findall(text)
        assert labels == [f"{section}.{place + 1}" for place in range(len(labels))]


def test_citations_are_found():
    text = "Equation 1.1. Equations 2.1, 2.2 and\n    # 2.10; equations 3.1 to 3.4; the paper's equation 8."
    assert cited(text) == {"1.1", "2.1", "2.2", "2.10", "3.1", "3.4"}


def test_every_cited_equation_exists():
    paths = [*ROOT.glob("src/**/*.py"), *ROOT.glob("docs/*.md")]
    citations = {(path, number) for path in paths for number in cited(path.read_text())}
    assert any(path.suffix == ".py" for path, _ in citations)
    labels = LABEL.findall(METHOD)
    assert not [(path, number) for path, number in citations if number not in labels]


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/*.md")), ids=lambda page: page.name)
def test_markdown_leaves_the_formulae_alone(page):
    """GitHub reads a page as Markdown first, which would take these for escapes, emphasis or tags."""
    text = re.sub(r"```.*?```|`.*?`", "", page.read_text(), flags=re.S)
    formula = re.compile(r"^\$\$\n.*\n\$\$$|\$[^$\n]+\$", re.M)
    assert "$" not in formula.sub("", text)
    for one in formula.findall(text):
        assert not re.search(r"\\[^a-zA-Z]|[*<>]|\W_", one), one
        assert one.count("{") == one.count("}"), one
