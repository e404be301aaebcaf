"""The built wheel holds the whole package and runs away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_wheel_fits_a_file(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "jaxburr", source / "jaxburr")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", source]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        modules = {path.relative_to(ROOT).as_posix() for path in ROOT.glob("jaxburr/**/*.py")}
        assert modules | {"jaxburr/py.typed"} <= set(wheel.namelist())
        wheel.extractall(site)

    (tmp_path / "mine.csv").write_text("hours\n1\n2\n5\n8\n")
    code = (
        "import json, jaxburr as jb; fit = jb.mle(jb.Exponential, jb.read_data('mine.csv'));"
        "print(json.dumps([jb.__file__, round(float(fit.dist.rate), 12)]))"
    )
    environment = {**os.environ, "PYTHONPATH": str(site)}
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
    assert json.loads(output) == [str(site / "jaxburr/__init__.py"), 0.25]
