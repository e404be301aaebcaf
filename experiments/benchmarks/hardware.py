"""The processor that times are measured on."""

import os
import platform
import re
from pathlib import Path


def processor():
    name, listing = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if listing.exists() and (named := re.search(r"model name\s*: (.*)", listing.read_text())):
        name = named[1] + (" with AVX-512" if "avx512f" in named.string else "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{name}, {cores} cores, {platform.system()}"
