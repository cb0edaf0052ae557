from pathlib import Path

import pytest

IDEAL = ["--ideal", "--source", "local:0,0", "--spectrum", "mono:100", "--counts", 500]


def test_help_lists_each_group_under_its_heading(command):
    sections = {text.partition(":")[0]: text for text in command("fit", "--help").stdout.split("\n\n")}
    assert "--source" in sections["Options"]
    assert "--unpolarized" in sections["References"]
    assert "--background-scale X|fit" in sections["Background"]
    assert "--time-bins" in sections["Bins"]


@pytest.mark.parametrize("key", ["convention", "references"])
def test_neither_an_option_that_is_left_out_nor_a_group_can_be_given(command, key):
    Path("run.toml").write_text(f"{key} = 'iau'\n")
    assert "No such option" in command.error("mdp", f"--{key}", "iau")
    assert f"has no option '{key}'" in command.error("mdp", "--config", "run.toml")


def test_the_record_has_single_options_in_an_order_of_its_own(command):
    settings = ["--method", "standard", "--trials", 0]
    first, second = (
        command.json("mdp", *words)["provenance"]["options"] for words in (IDEAL + settings, settings + IDEAL)
    )
    assert list(first.items()) == list(second.items())
    assert (first["ideal"], first["method"], first["trials"]) == (True, ["standard"], 0)
