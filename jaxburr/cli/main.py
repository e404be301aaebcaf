"""The `jaxburr` command. Nothing here or in the commands' modules imports JAX until one runs."""

import contextlib
import gc
import os
import sys
from collections.abc import Sequence

import click

from jaxburr import __version__
from jaxburr.cli.compare import compare
from jaxburr.cli.fit import fit
from jaxburr.cli.output import OutputClosed, complain, prepare_streams
from jaxburr.cli.plan import plan
from jaxburr.cli.sensitivity import sensitivity
from jaxburr.cli.study import study
from jaxburr.errors import DataError, EstimationError

_INTERRUPTED, _PIPE_CLOSED = 130, 141


@click.group(
    commands=[fit, compare, sensitivity, study, plan],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="jaxburr")
def jaxburr() -> None:
    """Bayesian and likelihood estimation for lifetime data.

    Begin with `jaxburr fit FILE`. Each command has its own --help.
    """


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A failure is one message on standard error."""
    try:
        return int(jaxburr.main(arguments, "jaxburr", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        complain("Interrupted.")
        return _INTERRUPTED
    except OutputClosed:
        return _PIPE_CLOSED
    except Exception as error:
        if os.environ.get("JAXBURR_DEBUG"):
            raise
        complain(f"Error: {_explain(error)}")
        return 1


def main() -> None:
    """The entry point."""
    # Importing JAX and tracing make millions of objects and little garbage.
    gc.set_threshold(200_000, 10, 10)
    prepare_streams()
    status = run()
    if status:
        # Threads that are inside the compiler cannot be stopped, and are not worth waiting for.
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError, AttributeError):
                stream.flush()
        os._exit(status)
    gc.freeze()


def _explain(error: Exception) -> str:
    if isinstance(error, DataError | EstimationError):
        return str(error)
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror or error}"
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line} (set JAXBURR_DEBUG=1 to see where it arose)"
