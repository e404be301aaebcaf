"""Record the fixtures in this folder. The stores come from commit 520e344, and the interface from
56d8344, which has all of that commit's.

With such a commit extracted to TREE, run from tests/: `PYTHONPATH=TREE python -m released.record`.
Recording any other tree would make the tests compare it with itself.
"""

import json
import shutil
from pathlib import Path

import numpy as np
from released import interface, studies

import jaxburr as jb

HERE = Path(__file__).parent


def record_interface():
    results = {}
    for name in interface.RESULTS:
        found = interface.classes_named(name)
        (cls,) = (x for x in found if not x.__module__.endswith(".likelihood"))
        results[name] = interface.members(cls)
    parts = {
        "names": interface.names(),
        "results": results,
        "statuses": {status.name: int(status) for status in jb.Status},
        "commands": interface.commands(),
    }
    text = json.dumps(parts, indent=1)
    # Lists stay on one line.
    lines, depth = [], 0
    for line in text.splitlines():
        if depth:
            lines[-1] += " " * lines[-1].endswith(",") + line.strip()
        else:
            lines.append(line)
        depth += line.endswith("[") - line.strip().startswith("]")
    (HERE / "interface.json").write_text("\n".join(lines) + "\n", encoding="utf-8")


def record_study(name):
    study, folder = studies.STUDIES[name](), HERE / "stores" / name
    shutil.rmtree(folder, ignore_errors=True)
    study.run(studies.STORED, studies.SEED, out=folder, progress=False)
    (folder / "study.lock").unlink(missing_ok=True)
    longer = study.run(studies.LONGER, studies.SEED, progress=False)
    expected = studies.columns(longer) | studies.samples(study)
    (HERE / "expected").mkdir(exist_ok=True)
    np.savez_compressed(HERE / "expected" / f"{name}.npz", **expected)


if __name__ == "__main__":
    print(f"Recording {Path(jb.__file__).parent}")
    record_interface()
    for name in studies.STUDIES:
        record_study(name)
