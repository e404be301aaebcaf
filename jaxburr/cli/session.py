"""What surrounds every command: the cache of executables, and warnings turned into notes."""

import contextlib
import re
import warnings
from collections.abc import Callable, Collection, Iterator

from jaxburr.cli.output import complain
from jaxburr.errors import EstimationWarning


@contextlib.contextmanager
def session(no_cache: bool) -> Iterator[Callable[..., list[str]]]:
    """Yields a function that hands over the warnings so far, from any thread, as sentences.

    It leaves out those in its argument, which have been shown already.
    """
    with contextlib.ExitStack() as stack:
        from jaxburr.compiling import cache
        from jaxburr.compiling.kernel import bounded_job

        stack.enter_context(bounded_job())
        if no_cache:
            stack.enter_context(cache.turned_off())
        elif (folder := cache.chosen_folder()) and (problem := cache.objection(folder)):
            complain(f"Note: compiled code is not kept, as {folder} {problem}.")
        caught = stack.enter_context(warnings.catch_warnings(record=True))
        warnings.simplefilter("always", EstimationWarning)

        def take_notes(shown: Collection[str] = ()) -> list[str]:
            texts = sorted({str(warning.message).rstrip(".") for warning in caught})
            caught.clear()
            texts = [re.sub(r"^[a-z]+ ", lambda word: word[0].title(), f"{t}.") for t in texts]
            return [text for text in texts if text not in shown]

        yield take_notes
        for note in take_notes():
            complain(f"Note: {note}")
