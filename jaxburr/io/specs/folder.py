"""The folder of a stored grid: its specification, an index, and a stored study for each cell."""

import json
import os
from pathlib import Path

from jaxburr.errors import DataError
from jaxburr.io.specs.grid import flatten
from jaxburr.io.specs.read import Specification, read_specification
from jaxburr.study.summary.report import strict

_KEPT, _INDEX = "specification.toml", "cells.json"
_HARMLESS = (".DS_Store", "Thumbs.db", "desktop.ini", f"{_KEPT}.part")


def cell_folders(spec: Specification, folder: Path) -> list[Path]:
    """Begin a stored grid, or check that the folder holds this one. Each cell has a subfolder."""
    names = [f"cell-{n + 1:04}" for n in range(len(spec.cells))]
    folder.mkdir(parents=True, exist_ok=True)
    if (folder / _KEPT).exists():
        if change := _difference(read_specification(folder / _KEPT), spec):
            raise DataError(
                f"{folder} holds another study: the specification has changed: {change}. Nothing "
                "was changed; undo that difference, or choose another folder"
            )
    elif any(name not in _HARMLESS for name in os.listdir(folder)):
        raise DataError(f"{folder} is not empty and has no {_KEPT}: choose a new folder")
    else:
        _write(folder / _KEPT, spec.text)
    if not (folder / _INDEX).exists():
        cells = [{"folder": n, "labels": x} for n, x in zip(names, spec.labels, strict=True)]
        index = {"format": "jaxburr-grid", "version": 1, "cells": cells}
        _write(folder / _INDEX, json.dumps(strict(index), indent=2) + "\n")
    return [folder / name for name in names]


def _difference(kept: Specification, spec: Specification) -> str | None:
    """Comments, layout and the length of the run may change. Each cell checks its own seed."""
    if len(kept.cells) != len(spec.cells):
        return f"the number of cells was {len(kept.cells):,} and is now {len(spec.cells):,}"
    for old, new in zip(map(flatten, kept.cells), map(flatten, spec.cells), strict=True):
        for key in old | new:
            if old.get(key) != new.get(key):
                was, now = (repr(cell[key]) if key in cell else "absent" for cell in (old, new))
                return f"{'.'.join(key)} was {was} and is now {now}"
    return None


def _write(path: Path, text: str) -> None:
    draft = path.with_name(f"{path.name}.part")
    with draft.open("wb") as file:
        file.write(text.encode())
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
