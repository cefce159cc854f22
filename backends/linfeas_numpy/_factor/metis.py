"""What a child process runs to order a large graph."""

from collections.abc import Iterator
from typing import Any


def order(indptr: Any, indices: Any) -> Iterator[list[int]]:
    import pymetis

    # One pass of refinement takes a fifth less time than ten, for about the same fill.
    graph = pymetis.CSRAdjacency(indptr, indices)
    yield list(pymetis.nested_dissection(graph, options=pymetis.Options(niter=1))[0])
