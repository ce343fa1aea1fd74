"""Short names for the types that all of the fitting code uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Rng = np.random.Generator
Layers = list[Array]
"""A matrix for each layer of a network, with a row for each unit: its weights, then its bias."""
