"""The preference for a smooth image."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from array_api_compat import array_namespace

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._inputs import checks


@dataclass(frozen=True)
class TotalVariation:
    """The sum, over the pixels or voxels, of the length of the forward differences.

    Pass it as ``prefer=``. Calling it gives an image's total variation, and a subgradient.

    Parameters
    ----------
    shape
        The image's, in one to three dimensions. x is the image flattened in C order.

    Examples
    --------
    >>> import numpy as np, linfeas_gpu as lf
    >>> float(lf.TotalVariation((2, 2))(np.array([0.0, 3, 4, 0]))[0])
    12.0
    """

    shape: tuple[int, ...]

    def __post_init__(self) -> None:
        given = self.shape if isinstance(self.shape, Iterable) else (self.shape,)
        shape = tuple(checks.count("each item of shape", size) for size in given)
        if not 1 <= len(shape) <= 3 or not all(shape):
            raise ValueError(f"shape must be one to three positive sizes; got {shape}")
        object.__setattr__(self, "shape", shape)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        return self._smoothed(array_namespace(x), x, 0.0)

    def _smoothed(self, xp: Any, x: Array, softness: Any) -> tuple[Array, Array]:
        """Round the corner at a zero difference, over about this size."""
        image = xp.reshape(x, self.shape)
        axes = range(len(self.shape))

        def part(array: Array, axis: int, which: slice) -> Array:
            return array[(*[slice(None)] * axis, which, ...)]

        def padded(array: Array, axis: int, at_end: bool) -> Array:
            edge = xp.zeros_like(part(image, axis, slice(0, 1)))
            return xp.concat([array, edge] if at_end else [edge, array], axis=axis)

        steps = [
            padded(
                part(image, k, slice(1, None)) - part(image, k, slice(0, self.shape[k] - 1)),
                k,
                True,
            )
            for k in axes
        ]
        lengths = xp.sqrt(sum((step * step for step in steps), softness * softness))
        inverse = 1 / xp.where(lengths > 0, lengths, 1.0)
        gradient = xp.zeros_like(image)
        for k, step in enumerate(steps):
            unit = step * inverse
            gradient = (
                gradient + padded(part(unit, k, slice(0, self.shape[k] - 1)), k, False) - unit
            )
        return xp.sum(lengths), xp.reshape(gradient, (-1,))
