"""The manual's examples run as they are printed, and its reference is the product's."""

import inspect
import operator
import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import typer.main

import comptonpol as cp
from comptonpol.cli import app

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
BLOCK = re.compile(r"```(sh|python)\n(.*?)```", re.S)
REFERENCE = PAGES["reference.md"].read_text()
# tests/test_threeml.py runs that page's example, in the environment that has 3ML.
RUNNABLE = [name for name, path in PAGES.items() if BLOCK.search(path.read_text()) and name != "threeml.md"]


@pytest.mark.slow
@pytest.mark.parametrize("page", RUNNABLE)
def test_the_examples_run(page, command, request):
    for folder in ("tests", "examples"):
        Path(folder).symlink_to(ROOT / folder)
    if page == "geant4.md":
        request.getfixturevalue("geant4")
    names = {}
    for language, code in BLOCK.findall(PAGES[page].read_text().replace("\\\n", " ")):
        if language == "python":
            exec(code, names)
        for line in re.findall(r"^comptonpol (.*)$", code, re.M):
            quick = ["--trials", 200] if line.startswith(("fit", "mdp")) else []
            done = command(*shlex.split(line, comments=True), *quick)
            assert done.exit_code == 0, (line, done.stderr)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^#)]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page_once():
    listed = re.findall(r"^- \[.*?\]\(docs/(\w+\.md)\)", PAGES["README.md"].read_text(), re.M)
    assert sorted(listed) == sorted(set(PAGES) - {"README.md", "index.md"})


def test_the_source_cites_only_pages_that_exist():
    source = "".join(path.read_text() for path in ROOT.glob("src/**/*.py"))
    cited = set(re.findall(r"docs/(\w+\.md)", source))
    assert cited and cited <= set(PAGES)


def test_the_reference_has_every_option_of_every_command():
    listed = {
        (command, option)
        for options, commands in re.findall(r"^\| (`-.*?`) \| ([a-z ]+) \|", REFERENCE, re.M)
        for option in re.findall(r"`(-[\w-]+)", options)
        for command in commands.split()
    }
    assert listed == {
        (name, option)
        for name, command in typer.main.get_command(app).commands.items()
        for parameter in command.params
        for option in parameter.opts
        if option.startswith("-")
    }


def test_the_reference_has_every_python_name_with_its_arguments():
    python = REFERENCE.partition("## Python")[2]
    assert set(re.findall(r"^(?:\| )?`(\w+)", python, re.M)) == set(cp.__all__)
    for name, arguments in re.findall(r"^\| `([\w.]+)(\(.*?\))` \|", python, re.M):
        parameters = inspect.signature(operator.attrgetter(name)(cp)).parameters.values()
        assert str(inspect.Signature([one.replace(annotation=one.empty) for one in parameters])) == arguments


def public_calls():
    rows = re.findall(r"^\| `([\w.]+)\(", REFERENCE.partition("## Python")[2], re.M)
    return {name: operator.attrgetter(name)(cp) for name in rows}


@pytest.mark.parametrize("name", public_calls())
def test_a_public_call_documents_each_argument(name):
    call = public_calls()[name]
    documented = re.findall(r"^    (\w+):", inspect.getdoc(call).partition("Args:")[2].split("\n\n")[0], re.M)
    assert documented == list(inspect.signature(call).parameters)


def test_a_public_class_has_a_docstring_of_its_own():
    classes = [kind for name in cp.__all__ if inspect.isclass(kind := getattr(cp, name))]
    # A dataclass without one is given its signature.
    assert not [kind for kind in classes if not kind.__doc__ or kind.__doc__.startswith(f"{kind.__name__}(")]


def test_the_classes_have_what_the_reference_says():
    rows = re.findall(r"^\| `([A-Z][a-z]\w+)` \| (.*) \|$", REFERENCE, re.M)
    assert rows
    for name, text in rows:
        kind = getattr(cp, name)
        fields = getattr(kind, "__dataclass_fields__", kind.__annotations__)
        has = {*dir(kind), *fields, "len", "str"}
        assert set(re.findall(r"`([a-z]\w*)", text)) <= has, name


def test_the_joint_fit_example(monkeypatch, geant4_response, geant4_burst):
    monkeypatch.chdir(ROOT)
    example = runpy.run_path("examples/joint_fit.py")
    whole = cp.fit(geant4_burst[0], geant4_response, geant4_burst[1], trials=0)
    joint = example["joint"].results["weighted"]
    assert joint.fraction == pytest.approx(whole.fraction, abs=np.diff(whole.fraction_interval)[0] / 4)
    assert np.diff(joint.fraction_interval) == pytest.approx(np.diff(whole.fraction_interval), rel=0.1)
