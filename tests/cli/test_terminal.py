import logging
import re

import pytest
from truth import DATA

import comptonpol as cp
from comptonpol.cli import session
from comptonpol.display.blocks import Grid, block_lines
from comptonpol.findings import Finding
from comptonpol.runtime import progress
from comptonpol.workflow.describe import Description

NAME, SHOWN = "a\x1b]0;title\x07\n\x9b[bold].csv", r"a\x1b]0;title\x07\n\x9b[bold].csv"


def printed(capsys, job):
    session.run("fit", job, {"json": False})
    return capsys.readouterr()


@pytest.mark.parametrize("columns", [50, 80, None])
def test_lines_fit_and_no_interval_is_parted(columns, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    if columns is None:
        monkeypatch.delenv("COLUMNS")
    analysis = cp.read_analysis(DATA.parent / "release/files/fit")
    out, err = printed(capsys, lambda: analysis)
    assert all(len(line) <= (columns or 100) and line == line.rstrip() for line in (out + err).splitlines())
    for result in analysis.results.values():
        assert "({:.3f} to {:.3f})".format(*result.fraction_interval) in out
    assert not re.search(r"\d to$|\+-$|^ *(\+-|%)", out + err, re.M)
    assert analysis.warnings[0] in " ".join(err.split())
    assert len(re.findall("^polarization ", out, re.M)) == (2 if columns == 50 else 1)


def test_a_long_path_stays_whole():
    path = "folder/" * 20
    lines = block_lines([Grid([("the file", path), ("kind", "events")])], 40)
    assert ["".join(text for text, _ in line) for line in lines] == [
        f"the file  {path}",
        "kind      events",
        "",
    ]


@pytest.mark.parametrize("is_terminal", [False, True])
def test_control_characters_are_shown_as_text(is_terminal, capsys, monkeypatch):
    def job():
        logging.getLogger("comptonpol").info("Reading %s", NAME)
        with progress.step(NAME, 1) as advance:
            advance(1)
        return Description(document={}, facts={NAME: NAME}, general=[Finding("input", NAME)])

    if is_terminal:
        monkeypatch.setenv("FORCE_COLOR", "1")
        monkeypatch.setenv("TERM", "xterm")
    out, err = printed(capsys, job)
    assert not re.search("\x1b]|[\x07\x9b]", out + err + repr(job()))
    assert out.count(SHOWN) == 2 and err.count(SHOWN) >= 2 + is_terminal


def test_an_error_shows_them_as_text_on_one_line(command):
    error = command.error("info", NAME)
    assert SHOWN in error and error.count("\n") == 1


def test_so_does_an_error_in_a_configuration(command):
    assert SHOWN in command.error("fit", "events.csv", "--config", NAME)
