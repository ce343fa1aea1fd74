"""Fits the smallest models, with scikit-learn. The scaling of features is folded into weights."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np

from monitor.training.aliases import Array, Layers


def fit_tanh_network(
    features: Array, labels: Array, units: int, penalty: float, seed: int = 0
) -> Layers:
    """The layers of a `detectors.network.Network`."""
    mean, sd = features.mean(axis=0), features.std(axis=0)
    model = _sklearn("neural_network").MLPClassifier(
        units, "tanh", alpha=penalty, learning_rate_init=0.005, random_state=seed
    )
    model.fit((features - mean) / sd, labels)
    hidden = model.coefs_[0] / sd[:, None]
    first = np.column_stack((hidden.T, model.intercepts_[0] - mean @ hidden))
    return [first, np.column_stack((model.coefs_[1].T, model.intercepts_[1]))]


def fit_tanh_ensemble(
    features: Array, labels: Array, units: int, penalty: float, members: int
) -> Layers:
    """One network whose log-odds are the mean of several fits', which varies less than any one."""
    fits = [fit_tanh_network(features, labels, units, penalty, seed) for seed in range(members)]
    outputs = np.array([output[0] for _, output in fits]) / members
    output = np.append(outputs[:, :-1], outputs[:, -1].sum())
    return [np.vstack([hidden for hidden, _ in fits]), output[None]]


def fit_logistic(
    features: Array, labels: Array, weights: Array, penalty: float
) -> tuple[Array, float]:
    """Slopes and bias."""
    sd = features.std(axis=0)
    model = _sklearn("linear_model").LogisticRegression(C=1 / penalty, max_iter=1000, tol=1e-7)
    model.fit(features / sd, labels, sample_weight=weights / weights.sum())
    return model.coef_[0] / sd, float(model.intercept_[0])


def _sklearn(module: str) -> Any:
    try:
        return importlib.import_module(f"sklearn.{module}")
    except ImportError:
        raise SystemExit("this needs scikit-learn: pip install scikit-learn") from None
