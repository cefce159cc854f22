"""`memory_limit`: what a search holds in any case, and the error if even that does not fit."""

from linfeas_gpu._settings import SETTINGS

_SMALL_THINGS = 2**18  # bytes, for all that does not grow with the problem


class TooLittleMemory(MemoryError, ValueError):
    """The limit is too low, which is known before anything is allocated."""


def footprint(shape: tuple[int, int], vectors: tuple[int, int], itemsize: int = 8) -> int:
    p, n = shape
    return itemsize * (vectors[0] * n + vectors[1] * p) + _SMALL_THINGS


def search_footprint(shape: tuple[int, int], optimising: bool) -> int:
    tuned = SETTINGS.memory
    return footprint(shape, tuned.optimum_vectors if optimising else tuned.search_vectors)


def require(needed: int, limit: float) -> None:
    if needed > limit:
        raise TooLittleMemory(
            f"memory_limit is {limit:,.0f} bytes, but this needs about {needed:,} beyond its inputs"
        )
