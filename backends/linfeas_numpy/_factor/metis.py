"""What a child process runs to order a large graph."""

from collections.abc import Iterator
from typing import Any


def order(indptr: Any, indices: Any) -> Iterator[list[int]]:
    import pymetis

    yield list(pymetis.nested_dissection(pymetis.CSRAdjacency(indptr, indices))[0])
