"""The network that judges a candidate in each lead, and the weighing of the leads' answers."""

from __future__ import annotations

import math
from typing import Any

from sources.sensing.compiled import finite_helper
from sources.sensing.qrs.state import BEAT, QUESTIONS


@finite_helper
def run_network(s: Any, network: Any) -> None:
    """Two layers of rectified units, from `s.features` to `s.outputs`."""
    _apply_layer(network.first, s.features, s.hidden, 0.0)
    _apply_layer(network.second, s.hidden, s.narrow, 0.0)
    _apply_layer(network.third, s.narrow, s.outputs, -1e3)


@finite_helper
def weigh_leads(shared: Any, leads: Any) -> None:
    """Average the leads' log-odds by their weights. The leader has the most say on the beat."""
    for question in range(QUESTIONS):
        heaviest = -1e4
        for i in range(len(leads)):
            if leads[i].at and leads[i].outputs[QUESTIONS + question] > heaviest:
                heaviest = leads[i].outputs[QUESTIONS + question]
                if question == BEAT:
                    shared.leader = i
        total = weights = 0.0
        for i in range(len(leads)):
            if leads[i].at:
                weight = math.exp(leads[i].outputs[QUESTIONS + question] - heaviest)
                total += weight * leads[i].outputs[question]
                weights += weight
        shared.scores[question] = total / weights


@finite_helper
def _apply_layer(weights: Any, inputs: Any, outputs: Any, floor: float) -> None:
    for j in range(len(outputs)):
        outputs[j] = weights[len(inputs), j]
    # Eight inputs at a time, so that the sums stay in registers.
    for first in range(0, len(inputs), 8):
        for j in range(len(outputs)):
            total = outputs[j]
            for i in range(8):
                total += weights[first + i, j] * inputs[first + i]
            outputs[j] = total
    for j in range(len(outputs)):
        outputs[j] = outputs[j] if outputs[j] > floor else floor
