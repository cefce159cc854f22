"""A problem as the MPS and LP writers take it, and names that those formats can hold."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from linfeas_gpu._inputs.home import to_host
from linfeas_gpu.io._records import LINEAR_PART_NOTE, LOST_OBJECTIVE_NOTE, Saved

_LONGEST_NAME = 240  # bytes. GLPK and CPLEX read 255.
#: Stands for an infinite side, where a format needs a number.
FAR = 1e30


class Written(NamedTuple):
    name: str
    A: Any
    lower: list[float]
    upper: list[float]
    lo: list[float]
    hi: list[float]
    whole: list[bool]
    cost: list[float]
    maximises: bool
    constant: float
    row_names: Sequence[str]
    column_names: Sequence[str]

    @classmethod
    def of(cls, problem: Saved) -> Written:
        from scipy import sparse

        header, arrays = problem
        if LOST_OBJECTIVE_NOTE in header["notes"]:
            raise ValueError(
                "the model's objective is not one linear function, so the file would lose it. "
                "To write the constraints alone, save problem.replace(objective=None)"
            )
        if LINEAR_PART_NOTE in header["notes"]:
            raise ValueError("the file would lose the model's constraints that are not linear")
        if header["quotas"]:
            raise ValueError("MPS and LP files cannot hold quotas: save the problem as .npz")
        A = sparse.csr_array(to_host(arrays["A"]), dtype=float, copy=True)
        A.sum_duplicates()
        p, n = A.shape
        lower, upper, lo, hi = (to_host(arrays[k]).tolist() for k in ("lower", "upper", "lo", "hi"))
        whole = arrays["integrality"].tolist() if "integrality" in arrays else [False] * n
        cost = arrays["cost"].tolist() if "cost" in arrays else [0.0] * n
        sense, constant = header.get("objective", ("minimize", 0.0))
        rows = header["row_names"] or [f"r{i}" for i in range(p)]
        columns = header["column_names"] or [f"c{j}" for j in range(n)]
        objective = cost, sense == "maximize", constant
        return cls(header["name"], A, lower, upper, lo, hi, whole, *objective, rows, columns)


def distinct(given: Iterable[str], cleaned: Callable[[str], str]) -> list[str]:
    """A name that needs no cleaning stays as it is, the first time that it comes."""
    pairs = [(name, cleaned(_shortened(name))) for name in given]
    kept = {name for name, clean in pairs if name == clean}
    taken = set(kept)
    copies: dict[str, int] = {}
    names = []
    for name, clean in pairs:
        new = clean
        if name in kept:
            kept.remove(name)
        else:
            while new in taken:
                copies[clean] = copies.get(clean, 1) + 1
                new = f"{clean}_{copies[clean]}"
            taken.add(new)
        names.append(new)
    return names


def _shortened(name: str) -> str:
    return name.encode("utf-8", "replace")[:_LONGEST_NAME].decode("utf-8", "ignore")
