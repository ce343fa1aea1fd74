"""How space and time are cut up."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.float32]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, kw_only=True)
class Grid:
    shape: tuple[int, int]
    """Rows and columns."""
    dx_cm: float
    dt_ms: float
    diffusion: float
    """In cm²/ms."""
    nine_point: bool = False
    """2/3 of the five-point stencil plus 1/3 of the diagonal one, which acts as 4/3 D."""
    multirate: bool = True
    """Whether a model's slow variables take longer steps."""

    @property
    def coupling(self) -> tuple[float, float]:
        """The share of a voltage difference that flows in a step: straight, and diagonally."""
        share = self.diffusion * self.dt_ms / self.dx_cm**2
        return (share * 2 / 3, share / 3) if self.nine_point else (share, 0.0)

    @property
    def longest_dt_ms(self) -> float:
        """The longest step at which diffusion is stable."""
        straight, diagonal = self.coupling
        return 2 * self.dt_ms / max(8 * straight, 4 * straight + 8 * diagonal)

    def links(self) -> list[tuple[int, int, float]]:
        """The stencil as (rows down, columns right, coupling)."""
        weights = (0.0, *self.coupling)
        offsets = itertools.product((-1, 0, 1), repeat=2)
        return [(y, x, weight) for y, x in offsets if (weight := weights[abs(y) + abs(x)])]

    def cell_at(self, x: float, y: float) -> tuple[int, int]:
        """The row and column at fractions of the sheet, counted from the top left."""
        rows, columns = self.shape
        return min(int(y * rows), rows - 1), min(int(x * columns), columns - 1)

    def offsets_cm(self, x: float, y: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """How far right of and below a point each cell lies, as arrays that broadcast."""
        rows, columns = self.shape
        right = (np.arange(columns) + 0.5 - x * columns) * self.dx_cm
        below = (np.arange(rows) + 0.5 - y * rows) * self.dx_cm
        return right[None, :], below[:, None]
