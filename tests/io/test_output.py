import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from comptonpol import InputError
from comptonpol.io.output import new_file, new_outputs


def contents(folder):
    return {str(path.relative_to(folder)): path.read_text() for path in folder.rglob("*") if path.is_file()}


def write(path, text, inputs=()):
    with new_file(path, inputs) as file:
        file.write(text.encode())


def test_a_file_is_replaced_only_when_whole_and_the_earlier_one_is_kept(tmp_path):
    (tmp_path / "a").write_text("first")
    with pytest.raises(KeyboardInterrupt), new_file(tmp_path / "a") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"a": "first"}
    for text in ("second", "third"):
        write(tmp_path / "a", text)
    assert contents(tmp_path) == {"a": "third", "a.~1~": "first", "a.~2~": "second"}


def test_a_link_is_written_through(tmp_path):
    (link := tmp_path / "link").symlink_to("elsewhere/a")
    for text in ("first", "second"):
        write(link, text)
    assert link.readlink() == Path("elsewhere/a")
    assert contents(tmp_path) == {"link": "second", "elsewhere/a": "second", "elsewhere/a.~1~": "first"}


def test_a_pipe_and_a_loop_of_links_are_refused_and_stay(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "to-pipe").symlink_to("pipe")
    (tmp_path / "loop").symlink_to("loop")
    for name, cause in {"pipe": "a pipe", "to-pipe": "a pipe", "loop": "symbolic links"}.items():
        with pytest.raises(InputError, match=cause):
            write(tmp_path / name, "new")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["loop", "pipe", "to-pipe"]
    assert (tmp_path / "pipe").is_fifo()


def test_a_device_is_refused():
    terminal, device = os.openpty()
    with open(terminal), open(device), pytest.raises(InputError, match="a device"):  # noqa: PTH123
        write(Path(os.ttyname(device)), "new")


def test_an_input_is_refused_under_any_name(tmp_path):
    (read := tmp_path / "a").write_text("input")
    (tmp_path / "soft").symlink_to("a")
    (tmp_path / "hard").hardlink_to(read)
    for name in ("a", "soft", "hard", f"../{tmp_path.name}/a", "missing/../a"):
        with pytest.raises(InputError, match="an input itself"):
            write(tmp_path / name, "new", [tmp_path / "gone", read])
    assert contents(tmp_path) == dict.fromkeys(["a", "soft", "hard"], "input")


@pytest.fixture
def folder(tmp_path):
    for name in ("result", "plot", "notes"):
        (tmp_path / name).write_text("old")
    return tmp_path


def run_into(folder, *names):
    with new_outputs(folder, lambda _: ["result", "plot"]) as scratch:
        for name in names:
            (scratch / name).write_text("new")


def test_an_earlier_run_moves_aside_whole(folder):
    run_into(folder, "result")
    assert contents(folder) == {
        "result": "new",
        "notes": "old",
        "earlier-1/result": "old",
        "earlier-1/plot": "old",
    }


def test_a_run_that_needs_the_name_of_another_file_changes_nothing(folder):
    before = contents(folder)
    with pytest.raises(InputError, match="already holds notes"):
        run_into(folder, "result", "notes")
    assert contents(folder) == before and len(list(folder.iterdir())) == 3


@pytest.mark.parametrize("failing", range(4))
def test_a_failure_between_the_moves_puts_everything_back(folder, monkeypatch, failing):
    before, rename, calls = contents(folder), Path.rename, iter(range(100))

    def rename_or_fail(old, new):
        if next(calls) == failing:
            raise OSError(28, "No space left on device")
        return rename(old, new)

    monkeypatch.setattr(Path, "rename", rename_or_fail)
    with pytest.raises(InputError, match="No space left"):
        run_into(folder, "result", "table")
    assert contents(folder) == before and len(list(folder.iterdir())) == 3


WRITER = """
import signal, sys
from pathlib import Path
from comptonpol.io.output import new_file, new_outputs
signal.signal(signal.SIGHUP, signal.SIG_DFL)
with new_file(Path("new/a")) as file, new_outputs(Path("run"), lambda _: []) as scratch:
    (scratch / "half").touch()
    print(flush=True)
    sys.stdin.read()
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_process_that_is_told_to_end_leaves_nothing(tmp_path, number):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER], cwd=tmp_path, **pipes) as process:
        process.stdout.readline()
        assert len(list(tmp_path.glob(".partial-*"))) == 2
        process.send_signal(number)
        assert process.wait() == -number
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, print])
def test_a_programs_own_handling_of_the_signal_stays(tmp_path, handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        with new_file(tmp_path / "a"):
            assert (signal.getsignal(signal.SIGTERM) == handler) == (handler != signal.SIG_DFL)
        assert signal.getsignal(signal.SIGTERM) == handler
    finally:
        signal.signal(signal.SIGTERM, before)
