"""Prints a curve's peak memory beyond the imports, over that of its cost matrix. Linux only."""

import re
from pathlib import Path

from benchmarks.problems import case, curve


def status_bytes(name: str) -> int:
    return 1024 * int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


if __name__ == "__main__":
    curve(case("gaussian", 256))  # loads the kernels
    before = status_bytes("VmRSS")
    problem = case("gaussian", 4096)
    curve(problem)
    print((status_bytes("VmHWM") - before) / problem[0].nbytes)
