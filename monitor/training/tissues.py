"""Simulate the runs of tissue that regimes and warnings are tuned and scored on.

Each run is drawn from its family with a seed. Even seeds are the tuning half and odd ones are held
out. The events are kept in FOLDER, so a run that is there already is not simulated again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from monitor.training.aliases import Rng
from monitor.training.command import parse_folders
from sources.base import SourceError, SourceOptions
from sources.events import Event, Frame
from sources.scenario import Scenario, validate
from sources.tissue.source import TissueSource

Table = dict[str, Any]

_FK = {"model": "fenton-karma", "dx_cm": 0.05, "dt_ms": 0.2, "stencil": 9}
_LR = {"model": "luo-rudy", "dx_cm": 0.03125, "dt_ms": 0.1, "frame_ms": 10}
_TP = {"model": "ten-tusscher", "dx_cm": 0.0625, "dt_ms": 0.1, "parameter_set": "steep"}


def _ramp(rng: Rng, source: Table, key: str, first: float, last: float, length_s: float) -> Table:
    """Hold one value, move to another somewhere in the middle, and hold that."""
    source = source | {"parameters": source.get("parameters", {}) | {key: float(first)}}
    at_s, over_s = (float(rng.uniform(*span) * length_s) for span in ((0.28, 0.4), (0.03, 0.3)))
    step = {"at_s": at_s, "over_s": over_s, "set": {key: float(last)}}
    return {"duration_s": length_s, "source": source, "timeline": [step]}


def _sheet(rng: Rng, base: Table, sizes: list[int], **more: Any) -> Table:
    drawn = {"size": rng.choice(sizes), "seed": rng.integers(1, 999), "probes": rng.integers(5, 11)}
    return base | {key: int(value) for key, value in drawn.items()} | more


def _fk4(rng: Rng) -> Table:
    start = str(rng.choice(["broken-wave", "pinwheel"]))
    parameters = {"tau_d": 0.418, "rational_tanh": 1}
    more = {"parameter_set": 4, "start": start, "warm_up_s": 1.5, "parameters": parameters}
    return _sheet(rng, _FK, [208, 224, 256, 288], **more)


def fk_breakup(rng: Rng) -> Table:
    return _ramp(rng, _fk4(rng), "tau_d", rng.uniform(0.414, 0.423), rng.uniform(0.385, 0.403), 60)


def fk_recovery(rng: Rng) -> Table:
    return _ramp(rng, _fk4(rng), "tau_d", rng.uniform(0.39, 0.403), rng.uniform(0.412, 0.428), 70)


def fk_rate(rng: Rng) -> Table:
    first, last = rng.permutation([rng.uniform(0.412, 0.418), rng.uniform(0.419, 0.426)])
    return _ramp(rng, _fk4(rng), "tau_d", first, last, 60)


def fk_other(rng: Rng) -> Table:
    """Parameters other than the usual one."""
    choices = [("tau_r", 34, 37), ("tau_r", 34, 32), ("tau_si", 26.5, 24.5), ("tau_si", 26.5, 29)]
    choices += [("tau_v_plus", 3.33, 3.6), ("tau_0", 9, 12), ("u_c", 0.15, 0.143)]
    key, first, last = choices[rng.integers(len(choices))]
    return _ramp(rng, _fk4(rng), key, first, first + (last - first) * rng.uniform(0.6, 1.2), 60)


def fk_meander(rng: Rng) -> Table:
    source = _sheet(rng, _FK, [144, 176, 208], parameter_set=1, warm_up_s=1.5)
    first, last = rng.permutation([rng.uniform(0.395, 0.415), rng.uniform(0.28, 0.39)])
    return _ramp(rng, source, "tau_d", first, last, 50)


def _lr(rng: Rng) -> Table:
    parameters = {"g_si": 0.01, "g_k": 0.705}
    early = {"start_parameters": {"g_si": 0.01}, "warm_up_s": 0.6}
    return _sheet(rng, _LR, [256, 288, 320], parameters=parameters, **early)


def lr_breakup(rng: Rng) -> Table:
    return _ramp(rng, _lr(rng), "g_si", rng.uniform(0.005, 0.035), rng.uniform(0.056, 0.062), 18)


def lr_meander(rng: Rng) -> Table:
    first, last = rng.permutation([rng.uniform(0.0, 0.02), rng.uniform(0.028, 0.048)])
    source = _lr(rng) | {"size": int(rng.choice([160, 192]))}
    return _ramp(rng, source, "g_si", first, last, 18)


def lr_recovery(rng: Rng) -> Table:
    return _ramp(rng, _lr(rng), "g_si", rng.uniform(0.056, 0.06), rng.uniform(0.005, 0.035), 18)


def tp_spiral(rng: Rng) -> Table:
    source = _sheet(rng, _TP, [224, 256], start="pinwheel")
    return _ramp(rng, source, "g_pca", rng.uniform(0.05, 0.13), rng.uniform(0.15, 0.7), 34)


_PACED: list[tuple[Table, float]] = [
    (_FK | {"parameter_set": 4, "parameters": {"tau_d": 0.40, "rational_tanh": 1}}, 0.19),
    (_FK | {"parameter_set": 3, "dt_ms": 0.1}, 0.31),
    (_LR | {"frame_ms": 50, "parameters": {"g_si": 0.07, "g_k": 0.705}}, 0.19),
    (_LR | {"frame_ms": 50, "parameters": {"g_si": 0.09, "g_k": 0.423}}, 0.26),
    (_TP, 0.28),
]
"""Each strip, with a cycle in seconds near which it stops following one to one."""


def _paced(rng: Rng, shortest: tuple[float, float]) -> Table:
    base, limit_s = _PACED[rng.integers(len(_PACED))]
    first, last = limit_s * rng.uniform(1.7, 2.6), limit_s * rng.uniform(*shortest)
    pacing = [{"box": [0, 0, 0.08, 1], "cycle_s": first}]
    source = base | {"size": int(rng.choice([64, 96])), "rows": 4, "probes": 4}
    over_s = float(rng.uniform(25, 70))
    return {
        "duration_s": round(over_s) + 25,
        "source": source | {"start": "rest", "pacing": pacing},
        "timeline": [{"at_s": 12, "over_s": over_s, "set": {"pacing_cycle_s": last}}],
    }


def paced_alternans(rng: Rng) -> Table:
    return _paced(rng, (0.8, 0.98))


def paced_rate(rng: Rng) -> Table:
    return _paced(rng, (1.35, 1.6))


FAMILIES: dict[Callable[[Rng], Table], int] = {
    paced_alternans: 20,
    paced_rate: 12,
    fk_breakup: 10,
    fk_rate: 8,
    fk_meander: 10,
    fk_recovery: 8,
    fk_other: 12,
    lr_meander: 6,
    lr_breakup: 4,
    lr_recovery: 4,
    tp_spiral: 4,
}
"""How many runs each has."""


def scenarios() -> Iterator[Scenario]:
    """Every run. The families take turns, so that a first part holds some of each."""
    turns = [
        (seed / count, index, seed, family)
        for index, (family, count) in enumerate(FAMILIES.items())
        for seed in range(count)
    ]
    for _, index, seed, family in sorted(turns):
        table = family(np.random.default_rng([index, seed]))
        table["source"]["kind"] = "tissue"
        name = f"{family.__name__}-{seed}"
        yield validate(table | {"name": name}, Scenario, name)


def simulate(scenario: Scenario) -> list[Event]:
    """A run's events, with the tips of its frames but not their pictures."""
    events = TissueSource(scenario, SourceOptions(), lambda text: None).events()
    return [Frame(e.t, 1, 1, b"\0", e.tips) if isinstance(e, Frame) else e for e in events]


def stored_runs(folder: Path, half: str | None = None) -> Iterator[tuple[str, list[Event]]]:
    """The name and events of each run in `folder`: of the `tuning` or `held-out` half, or all."""
    for path in sorted(folder.glob("*.msgpack")):
        held_out = int(path.stem.rpartition("-")[2]) % 2 == 1
        if half is None or held_out == (half == "held-out"):
            yield path.stem, msgspec.msgpack.decode(path.read_bytes(), type=list[Event])


def main(folder: Path) -> None:
    """Several of these commands may share one folder, and then share the work."""
    for scenario in scenarios():
        path, claim = (folder / f"{scenario.name}.{end}" for end in ("msgpack", "running"))
        if path.exists():
            continue
        try:
            claim.touch(exist_ok=False)
        except FileExistsError:
            continue
        try:
            claim.write_bytes(msgspec.msgpack.encode(simulate(scenario)))
            claim.replace(path)
            print(scenario.name, flush=True)
        except SourceError as error:
            print(f"{scenario.name}: {error}", flush=True)
        finally:
            claim.unlink(missing_ok=True)


if __name__ == "__main__":
    main(*parse_folders(__doc__))
