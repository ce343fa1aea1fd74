"""The other libraries' side of bench_peers. It runs in their environment, without cardiomon."""

import json
import sys
import time

import numpy as np


def best_of(runs, work):
    """The result, and the least CPU seconds that it took."""
    spent = []
    for _ in range(runs):
        start = time.process_time()
        result = work()
        spent.append(time.process_time() - start)
    return result, min(spent)


def lyapunov(data):
    import nolds

    options = {"emb_dim": 2, "lag": 1, "min_tsep": 10, "trajectory_len": 8, "fit": "poly"}
    return lambda: [nolds.lyap_r(data["henon"], **options)]


def forecast(data):
    import pandas as pd
    import pyEDM

    frame = pd.DataFrame({"t": np.arange(len(data["henon"])), "x": data["henon"]})
    half, end = len(frame) // 2, len(frame)
    options = {"columns": "x", "target": "x", "E": 2, "lib": [1, half], "pred": [half + 1, end]}
    return lambda: [
        pyEDM.Simplex(frame, Tp=step, **options)[["Observations", "Predictions"]].corr().iloc[0, 1]
        for step in range(1, 11)
    ]


def entropy(data):
    from pymdea.core import DeaEngine, DeaLoader

    loader = DeaLoader()
    loader.data = data["day"]
    stripes = round(np.ptp(loader.data) / 0.03)

    def work():
        # Lags from 1 to 1000, of which the last third, from about 100 on, is fitted.
        engine = DeaEngine(loader, windows=34, window_stop=1000.5 / len(loader.data))
        engine.progress.disable, engine.print_result = True, lambda: None
        engine.analyze_with_stripes(0.62, 1.0, "theilsen", stripes)
        return [engine.delta]

    return work


def skewness(data):
    import ewstools

    def work():
        series = ewstools.TimeSeries(data["day"])
        series.compute_skew(rolling_window=len(data["day"]))
        return [series.ews["skew"].iloc[-1]]

    return work


def rolling_skewness(data):
    import ewstools

    def work():
        series = ewstools.TimeSeries(data["day"])
        series.compute_skew(rolling_window=64)
        return series.ews["skew"].iloc[[63, 5000, -1]].tolist()

    return work


if __name__ == "__main__":
    inputs = dict(np.load(sys.argv[1]))
    tasks = (lyapunov, forecast, entropy, skewness, rolling_skewness)
    print(json.dumps({task.__name__: best_of(3, task(inputs)) for task in tasks}))
