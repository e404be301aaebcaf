"""What can be checked of accelerators without one."""

import re
import subprocess
import sys

import jax
import numpy as np
import pytest
from study.studies import assert_same, cheap, environment

import jaxburr as jb
from jaxburr.study.kernel import blocks
from jaxburr.study.kernel.job import Job, Pace
from jaxburr.study.study import plan_of


class Accelerator:
    platform = "gpu"

    def __init__(self, gibibytes):
        self.memory_stats = lambda: {"bytes_limit": gibibytes * 2**30, "bytes_in_use": 0}


def passes(study):
    """Each group at each of its efforts."""
    plan = plan_of(study)
    job = Job(plan, Pace(plan.scheme.rows()))
    return [job._pass((group,), effort) for group in plan.groups for effort in group.ladder()]


def program(each, width):
    run = jax.jit(lambda plan, *args: blocks.run_blocks(plan, *args, effort=each.effort).values)
    return run, (each.plan, np.uint64(0), np.zeros((1, width), np.uint32), 1)


def test_every_pass_lowers_for_cuda_with_no_host_callback():
    prior = {"k": jb.priors.Gamma(3.0, 2.0)}
    estimators = {
        "wald": jb.MLE(interval=0.9),
        "profile": jb.MLE(interval=0.9, kind="profile"),
        "exact": jb.Bayes(prior, jb.losses.Linex(1.0), "quadrature", interval=0.9, prediction=0.9),
        "approximate": jb.Bayes(prior, method="tierney_kadane", interval=0.9, kind="hpd"),
        "lindley": jb.Bayes(prior, method="lindley"),
        "tuned": jb.EmpiricalBayes(prior, hold="shape", interval=0.9),
    }
    two = {"exact": jb.Bayes(jb.priors.AlHussainiJaheen(6.0, 3.0, 5.0, 7.0))}
    every = passes(cheap(estimators=estimators)) + passes(cheap(estimators=two, fixed=None))
    # The finest level differs from the one before it in a size alone.
    for each in (each for each in every if each.effort.level < 3):
        run, args = program(each, each.width(Accelerator(16), 10**6))
        text = run.trace(*args).lower(lowering_platforms=("cuda",)).as_text()
        operations = set(re.findall(r"stablehlo\.(\w+)", text))
        assert "while" in operations
        # A host callback would be a custom call.
        assert not operations & {"custom_call", "infeed", "outfeed", "send", "recv"}


@pytest.mark.slow
def test_blocks_fit_the_memory_of_the_device():
    estimators = {"bayes": jb.Bayes(interval=0.9), "mle": jb.MLE()}
    study = jb.Study(
        jb.Weibull(2.0, 1.0), jb.schemes.Complete(200), {"R": jb.Reliability(0.5)}, estimators
    )
    for each in (passes(study)[0], passes(study)[-3]):
        width = each.width(Accelerator(4), 10**6)
        run, args = program(each, width)
        used = run.lower(*args).compile().memory_analysis().temp_size_in_bytes
        assert 2**30 / 100 < used <= 2**30
        assert each.width(Accelerator(4), 1) <= 16 < each.width(Accelerator(80), 10**6)


def test_blocks_shrink_after_running_out_of_memory(monkeypatch):
    expected, call, widths = cheap().run(700), blocks.Pass._call, []

    def cramped(self, seed, indices, device, width, how):
        widths.append(width)
        if width > 32:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return call(self, seed, indices, device, width, how)

    monkeypatch.setattr(blocks.Pass, "_call", cramped)
    assert_same(cheap().run(700, workers=1), expected)
    assert widths == sorted(widths, reverse=True) and widths[0] > widths[-1] == 32


def test_the_default_device_is_honoured():
    code = """
import jax, jaxburr as jb
from jaxburr.study.kernel import blocks
from study.studies import cheap
used, call = set(), blocks.Pass._call
def spy(*args):
    table, count = call(*args)
    used.update(table.values.devices())
    return table, count
blocks.Pass._call = spy
with jax.default_device(jax.devices()[2]):
    cheap().run(2000, chunk_size=250)
    for _ in range(40):
        used |= jb.mle(jb.Exponential, [1.0, 2.0]).dist.rate.devices()
print([device.id for device in used])
"""
    command, env = [sys.executable, "-c", code], environment(JAX_NUM_CPU_DEVICES="3")
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[2]"
