"""The reference cell at two lengths, in a process of its own so that its peak memory is known."""

import json
import re
import resource
import sys
import time
from pathlib import Path

from experiments.benchmarks.studies import reference


def measure(replications):
    start = time.perf_counter()
    rows = reference().run(replications, progress=False, keep_estimates=False).summary().rows()
    return {
        "seconds": [time.perf_counter() - start],
        "means": [row["mean"] for row in rows],
        "failed": sum(replications - row["succeeded"] for row in rows),
    }


def peak_bytes():
    """Linux's ru_maxrss would include the peak of the parent process."""
    if sys.platform == "linux":
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    small = int(sys.argv[1])
    measure(small // 5)
    short, long = measure(small), measure(10 * small)
    short["seconds"] += measure(small)["seconds"]
    print(json.dumps({"short": short, "long": long, "peak_bytes": peak_bytes()}))
