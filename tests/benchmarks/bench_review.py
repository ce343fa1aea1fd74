"""Reviewing a day of ECG: how soon the overview is up, and how long a jump takes.

python -m tests.benchmarks.bench_review [FOLDER]
python -m tests.benchmarks.bench_review week

The day is the 48 records of mitdb, end to end, with both leads. A FOLDER keeps its files.
Times run from a key on a pseudo-terminal until the screen shows the result.
"""

import random
import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path

import wfdb
from mcap.reader import make_reader

from detectors import Reading
from monitor.display.text import clock
from monitor.plan import plan_stream
from monitor.review.stored import StoredRun, header_of
from monitor.session.recording import Recording
from sources.events import Beat, Samples, StreamInfo
from sources.streams import SampleQueue
from tests.benchmarks.bench_run import dashboard
from tests.support import DATA, cardiomon

JUMPS = 20
LIVE_STEP_S, LIVE_STEPS_A_FLUSH = 0.04, 10


def write_day(folder):
    count = 0
    with (folder / "day.dat").open("wb") as file:
        for header in sorted((DATA / "mitdb").glob("*.hea")):
            record = wfdb.rdrecord(str(header.with_suffix("")), physical=False)
            file.write((record.d_signal - 1024).astype("<i2").tobytes())
            count += record.sig_len
    signals = "".join(f"day.dat 16 200/mV 11 0 0 0 0 {name}\n" for name in ("MLII", "V1"))
    (folder / "day.hea").write_text(f"day 2 360 {count}\n{signals}")


def write_as_live(source, path):
    """The same recording in the small messages and chunks of a run in real time."""
    plan = plan_stream(str(source), as_recorded=True)
    with path.open("wb") as file, tempfile.TemporaryFile() as a, tempfile.TemporaryFile() as b:
        recording = Recording(file, a, b)
        recording.add_track(StoredRun(str(source), None).header)
        (track,) = recording.tracks.values()
        samples, items, step, now = SampleQueue(), [], 1, 0.0
        for item in plan.items(plan.open(), ()):
            if isinstance(item, Samples):
                samples.push(item)
                continue
            while (
                not isinstance(item, StreamInfo)
                and getattr(item, "known_at", 0) > step * LIVE_STEP_S
            ):
                if items := items + samples.pop_until(step * LIVE_STEP_S):
                    track.add(items, now)
                if step % LIVE_STEPS_A_FLUSH == 0:
                    recording.flush()
                items, step = [], step + 1
            if hasattr(item, "known_at"):
                now = max(now, item.known_at)
                items += samples.pop_until(now)
            items.append(item)
        track.add(items, now)
        recording.finish()


def review(label, path, *options):
    began = time.perf_counter()
    with dashboard((160, 48), "run", path, *options) as (monitor, read):
        read(300, until="♥")
        first_s = time.perf_counter() - began
        read(600, until=" in all")
        overview_s = time.perf_counter() - began
        read(30, keys=" ", until="paused")
        jumps, generator = [], random.Random(1)
        for _ in range(JUMPS):
            target = clock(generator.uniform(0, 86400))
            read(0.5, keys=f"g{target}")
            began = time.perf_counter()
            read(120, keys="\r", until=f"paused  {target} / ")
            jumps.append(time.perf_counter() - began)
        megabytes = monitor.memory_info().rss / 1e6
    print(
        f"{label}: first screen {first_s:.1f} s, whole overview {overview_s:.1f} s; a jump takes "
        f"{statistics.median(jumps):.2f} s, at most {max(jumps):.2f} s; monitor {megabytes:.0f} MB",
        flush=True,
    )


def week(folder):
    """A chunk for each flush of a week in real time, which is what could fill the memory."""
    with (
        (folder / "week.mcap").open("wb") as file,
        tempfile.TemporaryFile() as a,
        tempfile.TemporaryFile() as b,
    ):
        recording = Recording(file, a, b)
        recording.add_track(header_of("bed", StreamInfo(0), ()))
        for flush in range(7 * 216_000 + 1):
            t = 0.4 * flush
            first = Beat(t, 0.4) if flush else StreamInfo(0)
            recording.tracks["bed"].add([first, Reading(t, "heart_rate", 150.0)], t)
            recording.flush()
            if flush in (54_000, 7 * 216_000):
                print(f"after {t / 3600:.0f} hours: peak {peak_megabytes():.1f} MB", flush=True)
        began = time.perf_counter()
        recording.finish()
    print(f"finished in {time.perf_counter() - began:.1f} s: peak {peak_megabytes():.1f} MB")


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def main(folder):
    fast, live = folder / "fast.mcap", folder / "live.mcap"
    if not live.exists():
        write_day(folder)
        cardiomon("run", folder / "day", "--speed", "max", "--record", fast, timeout=3600)
        write_as_live(fast, live)
    for path in (fast, live):
        began = time.perf_counter()
        with path.open("rb") as file:
            reader = make_reader(file)
            next(reader.iter_messages(["/day/readings"], int(80_000e9)))
            chunks = len(reader.get_summary().chunk_indexes)
        print(
            f"{path.name}: {path.stat().st_size / 1e6:.0f} MB, {chunks} chunks; the mcap library "
            f"opens it and seeks in {time.perf_counter() - began:.1f} s"
        )
    review("recorded at full speed", fast)
    review("recorded in real time", live)
    review("recorded in real time, --as-recorded", live, "--as-recorded")
    review("WFDB record", folder / "day")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if sys.argv[1:] == ["week"]:
            week(Path(scratch))
        else:
            main(Path(sys.argv[1] if sys.argv[1:] else scratch))
