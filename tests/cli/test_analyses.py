from pathlib import Path

import numpy as np
import pytest


def test_compare_ranks_a_built_in_and_a_users_family(command):
    Path("mine.py").write_text(
        "import jaxburr as jb\n"
        "class Rayleigh(jb.Family):\n    s: float = jb.positive(unit=1)\n"
        "    def logsf(self, t):\n        return -(t / self.s) ** 2\n"
    )
    words = "compare wingo.csv --family mine.py:Rayleigh --family EXPONENTIAL --bootstrap 0"
    first, second = command(f"{words} --json").json()["families"]
    t = np.loadtxt("wingo.csv", skiprows=1)
    assert (first["family"], first["aic_rank"], first["ks_pvalue"]) == ("Exponential", 1, None)
    assert first["aic"] == pytest.approx(2 + 40 * (1 + np.log(t.mean())))
    assert second["parameters"] == pytest.approx({"s": np.sqrt(np.mean(t**2))})
    text = command(words).text
    assert "20 failures" in text
    assert "Rayleigh: s ~ lognormal(" in text


def test_sensitivity_matches_the_conjugate_derivatives(command):
    words = "sensitivity wingo.csv --family burr12 --fix c=2 --prior k=gamma(9,3)"
    words += " --loss squared-error --estimate k"
    found = command(f"{words} --json --plot s.png").json()
    rate = 3 + np.log1p(np.loadtxt("wingo.csv", skiprows=1) ** 2).sum()
    slopes = {r["name"]: r["derivative"] for r in found["rows"] if r["section"] == "hyperparameter"}
    assert found["estimate"] == pytest.approx(29 / rate)
    assert slopes == pytest.approx({"k.shape": 1 / rate, "k.rate": -29 / rate**2})
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")
    assert "Prior of k: gamma(shape=9, rate=3)" in command(words).text
    assert "--estimate or --at" in command(f"{words} --at 1", status=2).err
