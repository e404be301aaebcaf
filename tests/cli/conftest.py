import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import jaxburr
from jaxburr.cli.main import run


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """Commands run in an empty folder, and never touch the user's cache."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXBURR_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("JAXBURR_NO_CACHE", "1")
    monkeypatch.delenv("JAXBURR_DEBUG", raising=False)
    example = Path(__file__).parents[2] / "experiments" / "examples" / "wingo.csv"
    Path("wingo.csv").write_bytes(example.read_bytes())


@pytest.fixture
def command(capsys):
    """Runs a command in this process. `json()` accepts strict JSON only."""

    def call(words, *more, status=0):
        code = run([*words.split(), *more])
        out, err = capsys.readouterr()
        assert code == status, err
        parsed = lambda: json.loads(out, parse_constant=pytest.fail)
        return SimpleNamespace(out=out, err=err, text=" ".join(out.split()), json=parsed)

    return call


@pytest.fixture
def process():
    """Starts Python with the package on its path; what is still running is stopped afterwards."""
    started = []

    def start(*arguments, env=(), **options):
        path = str(Path(jaxburr.__file__).parents[1])
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | options
        environment = os.environ | {"PYTHONPATH": path} | dict(env)
        started.append(subprocess.Popen([sys.executable, *arguments], env=environment, **streams))
        return started[-1]

    yield start
    for child in started:
        with child:
            child.kill()
