"""Users' detector files for the tests of `evaluate` and `sweep`."""

import os
from pathlib import Path

FAST = """
from detectors import Detector

class Fast(Detector):
    limit_s: float = 0.4
    needed: int = 5

    def start(self):
        self.run = 0
        print("a stray print")

    def on_beat(self, beat):
        self.run = self.run + 1 if (beat.interval or 9) < self.limit_s else 0
        self.report("run", self.run)
        self.alert("fast", self.run >= self.needed)
"""

# It leaves its process's id and its parent's in `folder`, then waits for as long as `hold` exists.
GATE = """
import os, pathlib, time
from detectors import Detector

class Gate(Detector):
    folder: str = ""
    number: int = 0
    holds_from: int = 0

    def start(self):
        folder = pathlib.Path(self.folder)
        (folder / f"started-{self.number}-{os.getpid()}-{os.getppid()}").touch()
        self.report("threads", float(os.environ.get("NUMBA_NUM_THREADS", 0)))
        self.report("from_copy", "cardiomon-" in pathlib.Path(__file__).parent.parent.name)
        while self.number >= self.holds_from and (folder / "hold").exists():
            time.sleep(0.02)
"""


def started(folder):
    """The number, process and parent process of each run that has reached its `Gate`."""
    return sorted(tuple(map(int, p.name.split("-")[1:])) for p in Path(folder).glob("started-*"))


def is_running(pid):
    try:
        os.kill(pid, 0)
        # An orphan stays a zombie where nothing reaps it, as in a container.
        status = Path(f"/proc/{pid}/stat")
        return not (Path("/proc/self").exists() and ") Z " in status.read_text())
    except (ProcessLookupError, FileNotFoundError):
        return False
