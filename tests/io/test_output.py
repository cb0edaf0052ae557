import pytest

from comptonpol.io.output import new_file, new_outputs


def contents(folder):
    return {str(path.relative_to(folder)): path.read_text() for path in folder.rglob("*") if path.is_file()}


def test_a_file_is_replaced_only_when_whole_and_the_earlier_one_is_kept(tmp_path):
    (tmp_path / "a").write_text("first")
    with pytest.raises(KeyboardInterrupt), new_file(tmp_path / "a") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"a": "first"}
    for text in (b"second", b"third"):
        with new_file(tmp_path / "a") as file:
            file.write(text)
    assert contents(tmp_path) == {"a": "third", "a.~1~": "first", "a.~2~": "second"}


def test_an_earlier_run_moves_aside_whole(tmp_path):
    for name in ("result", "plot-1", "notes"):
        (tmp_path / name).write_text("old")
    with new_outputs(tmp_path, ("plot-*",)) as scratch:
        (scratch / "result").write_text("new")
    assert contents(tmp_path) == {
        "result": "new",
        "notes": "old",
        "earlier-1/result": "old",
        "earlier-1/plot-1": "old",
    }
