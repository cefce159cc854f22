"""What a problem keeps of its matrix from one solve to the next.

Everything is filed under a checksum of the arrays that it was made from. So if the caller has
changed A in place, nothing stale is found.
"""

import threading
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

import xxhash

from linfeas_gpu._device.place.space import Array

T = TypeVar("T")


class Kept:
    """Holds the latest few things of each kind. A copy for another process starts empty."""

    def __init__(self) -> None:
        self._things: dict[str, dict[bytes, Any]] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Kept, ()

    def take(self, kind: str, key: bytes) -> Any:
        """Whoever takes a thing has it alone, until it is put back."""
        with self._lock:
            return self._things.get(kind, {}).pop(key, None)

    def put(self, kind: str, key: bytes, thing: Any, most: int) -> None:
        with self._lock:
            self._things[kind] = dict([*self._things.get(kind, {}).items(), (key, thing)][-most:])

    def drop(self, kind: str) -> None:
        with self._lock:
            self._things.pop(kind, None)


#: That of the problem which is being solved.
current: ContextVar[Kept | None] = ContextVar("kept", default=None)


def checksum(arrays: Sequence[Array]) -> bytes:
    """Hash host arrays with XXH3, which is about as fast as memory."""
    digest = xxhash.xxh3_128()
    for array in arrays:
        digest.update(f"{array.shape}{array.dtype}{array.strides}".encode())
        digest.update(array.ravel("K").data)
    return digest.digest()


def remembered(kind: str, arrays: Sequence[Array], make: Callable[[], T]) -> T:
    """Return what `make` returns, which must depend on these host arrays alone."""
    if (kept := current.get()) is None:
        return make()
    thing: T = kept.take(kind, key := checksum(arrays)) or make()
    kept.put(kind, key, thing, most=2)
    return thing
