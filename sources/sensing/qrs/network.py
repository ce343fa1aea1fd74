"""The network that judges a candidate in each lead, and the weighing of the leads' answers."""

from __future__ import annotations

import math
from typing import Any

from sources.sensing.compiled import finite_helper
from sources.sensing.qrs.state import BEAT, FEATURES, HIDDEN, NARROW, OUTPUTS, QUESTIONS
from sources.sensing.vectors import load, multiply_add, store


@finite_helper
def run_network(s: Any, network: Any) -> None:
    """Two layers of rectified units, from `s.features` to `s.outputs`."""
    hidden = load(network.first, FEATURES * HIDDEN, HIDDEN)
    for i in range(FEATURES):
        hidden = multiply_add(load(network.first, i * HIDDEN, HIDDEN), s.features[i], hidden)
    store(s.hidden, 0, hidden)

    # Most units are at rest, and listing the others saves fetching their weights.
    count = 0
    for i in range(HIDDEN):
        s.active[count] = i
        count += s.hidden[i] > 0
    narrow = load(network.second, HIDDEN * NARROW, NARROW)
    for i in s.active[:count]:
        narrow = multiply_add(load(network.second, i * NARROW, NARROW), s.hidden[i], narrow)
    store(s.narrow, 0, max(narrow, 0))

    outputs = load(network.third, NARROW * OUTPUTS, OUTPUTS)
    for i in range(NARROW):
        outputs = multiply_add(load(network.third, i * OUTPUTS, OUTPUTS), s.narrow[i], outputs)
    store(s.outputs, 0, max(outputs, -1e3))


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
