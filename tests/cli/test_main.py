import errno
import os
import signal
import sys
from pathlib import Path

import pytest

import jaxburr as jb
from jaxburr.cli import inputs, output

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and pipes")
FIT = ["-m", "jaxburr", "fit", "--family", "burr12", "--fix", "c=2", "--prior", "k=gamma(9,3)"]


def test_help_imports_nothing_heavy(process):
    code = (
        "import sys; from jaxburr.cli.main import jaxburr, run\n"
        "for words in [[], *([name] for name in jaxburr.commands)]:\n"
        "    assert run([*words, '--help']) == 0\n"
        "assert not {'jax', 'numpy', 'matplotlib'} & set(sys.modules)"
    )
    out, err = process("-c", code).communicate()
    assert (out.count(b"Usage:"), err) == (6, b"")


def test_usage_errors_and_the_version(command):
    assert jb.__version__ in command("--version").out
    assert "--prior" in command("fit wingo.csv --prio x", status=2).err
    assert "needs a --prior" in command("fit wingo.csv --empirical-bayes joint", status=2).err
    assert "not both" in command("fit wingo.csv --interval wald --interval profile", status=2).err
    assert "absent.csv" in command("fit absent.csv", status=1).err


def test_an_unforeseen_error_is_one_line_too(command, monkeypatch):
    def fail(*_):
        raise KeyError("\x1b[2J")

    monkeypatch.setattr(inputs, "gather", fail)
    err = command("fit wingo.csv", status=1).err
    assert "KeyError" in err
    assert "\x1b" not in err
    monkeypatch.setenv("JAXBURR_DEBUG", "1")
    with pytest.raises(KeyError):
        command("fit wingo.csv")


def test_a_failed_write_keeps_the_old_file(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("old.html").write_text("old")
    monkeypatch.setattr(Path, "replace", full)
    with pytest.raises(jb.DataError, match=r"cannot write old\.html: No space"):
        output.write_file(Path("old.html"), b"new")
    assert Path("old.html").read_text() == "old"
    assert sorted(os.listdir()) == ["old.html", "wingo.csv"]


@posix
def test_an_interrupt_leaves_no_traceback(process):
    os.mkfifo("pipe")
    restore = "import signal, runpy; signal.signal(signal.SIGINT, signal.default_int_handler);"
    child = process("-c", restore + "runpy.run_module('jaxburr', None, '__main__')", "fit", "pipe")
    with open("pipe", "w"):  # opens once the command is reading
        child.send_signal(signal.SIGINT)
    _, err = child.communicate()
    assert (child.returncode, err.strip()) == (130, b"Interrupted.")


@posix
def test_the_cache_a_closed_pipe_and_utf8_whatever_the_platform(process):
    """One test, so that its three processes compile once."""
    Path("wingo.csv").rename("θ-données.csv")
    env = {"JAXBURR_NO_CACHE": "", "PYTHONIOENCODING": "cp1252"}
    first, err = process(*FIT, "θ-données.csv", env=env).communicate()
    assert ("θ-données.csv: 20 units".encode() in first, err) == (True, b"")
    kept = {path: path.stat().st_ino for path in Path("cache").iterdir()}
    assert kept

    code = (
        "import sys; from jaxburr.cli.main import main; main()\n"
        "heavy = {'scipy.stats', 'scipy.optimize', 'optax', 'matplotlib', 'openpyxl'}\n"
        "assert not heavy & set(sys.modules)"
    )
    assert process("-c", code, *FIT[2:], "θ-données.csv", env=env).communicate() == (first, b"")
    assert {path: path.stat().st_ino for path in Path("cache").iterdir()} == kept

    child = process(*FIT, "θ-données.csv", env=env)
    child.stdout.close()
    assert (child.stderr.read(), child.wait()) == (b"", 141)
