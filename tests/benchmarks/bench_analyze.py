"""How long `cardiomon analyze --report` takes, start-up included, and its peak memory.

python -m tests.benchmarks.bench_analyze [SOURCE...]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support import CARDIOMON, DATA, cardiomon


def main():
    assert cardiomon("analyze", "sinus").returncode == 0  # Fills the cache of compiled kernels.
    for spec in sys.argv[1:] or (DATA / "mitdb/100", DATA / "nsr2db/nsr001"):
        with tempfile.TemporaryDirectory() as folder:
            page, start = Path(folder) / "report.html", time.perf_counter()
            command = [CARDIOMON, "analyze", spec, "--report", page]
            child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            _, status, usage = os.wait4(child.pid, 0)
            assert status == 0
            print(
                f"{spec}: {time.perf_counter() - start:.1f} s, "
                f"{usage.ru_utime + usage.ru_stime:.1f} s of CPU, {usage.ru_maxrss / 1024:.0f} MB, "
                f"a page of {page.stat().st_size / 1024:.0f} kB"
            )


if __name__ == "__main__":
    main()
