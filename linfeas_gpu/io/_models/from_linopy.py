"""linopy, and so PyPSA. Masked variables and constraints are absent, and scaling is undone."""

import itertools
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from linfeas_gpu.io._models.common import Change, Converted, not_linear, sides
from linfeas_gpu.io._records import Model, objective_of


class _Labelled:
    """The members of a model's variables or constraints, in the order of the matrix."""

    def __init__(self, families: Any, labels: Any) -> None:
        self._families = families
        self._labels = labels
        self._places = np.full(int(labels.max(initial=0)) + 2, -1)
        names = np.empty(len(labels), object)
        self._places[labels] = np.arange(len(labels))
        self.groups = dict[str, Any]()
        self.scaling = np.ones(len(labels))
        for name, family in families.items():
            own = family.labels
            at = self.places_of(own.values.ravel())
            axes = [[str(value) for value in own.get_index(dim)] for dim in own.dims]
            texts = [f"{name}[{', '.join(i)}]" if i else name for i in itertools.product(*axes)]
            self.groups[name] = rows = at[at >= 0]
            names[rows] = np.array(texts, object)[at >= 0]
            if (
                scaling := getattr(family, "solver_scaling", getattr(family, "scaling", None))
            ) is not None:
                self.scaling[rows] = scaling.broadcast_like(own).values.ravel()[at >= 0]
        self.names = names.tolist()

    def places_of(self, labels: Any) -> Any:
        """Return positions in the matrix, and -1 for what is not there."""
        return self._places[np.minimum(labels, len(self._places) - 1)]

    def place(self, position: int) -> tuple[str, tuple[int, ...]]:
        """Return a member's family, and its index there."""
        label = int(self._labels[position])
        name = self._families.get_name_by_label(label)
        return name, tuple(np.argwhere(self._families[name].labels.values == label)[0].tolist())

    def source(self, position: int) -> Any:
        name, index = self.place(position)
        family = _unfrozen(self._families[name])
        return family.isel(dict(zip(family.labels.dims, index, strict=True)))


def _unfrozen(family: Any) -> Any:
    return family if hasattr(family, "isel") else family.mutable()


def _set(family: Any, field: str, values: Any) -> None:
    if hasattr(family, "update"):
        family.update(**{field: values})
    else:
        setattr(family, field, values)


def _edit(
    model: Any, rows: _Labelled, columns: _Labelled, changes: Sequence[Change], undo: ExitStack
) -> None:
    """Each array of sides or bounds is set once, however many of its members move."""
    wanted: dict[tuple[str, str], dict[tuple[int, ...], float]] = {}
    for change in changes:
        name, index = (rows if change.kind == "row" else columns).place(change.position)
        fields = {"rhs": change.side} if change.kind == "row" else change.new._asdict()
        for field, value in fields.items():
            wanted.setdefault((name, field), {})[index] = value
    for (name, field), values in wanted.items():
        families = model.constraints if field == "rhs" else model.variables
        family = _unfrozen(families[name])
        undo.callback(families.data.__setitem__, name, families[name])
        families.data[name] = family
        old = getattr(family, field)
        new = old.broadcast_like(family.labels).transpose(*family.labels.dims).astype(float).copy()
        for index, value in values.items():
            new[index] = value
        undo.callback(_set, family, field, old)
        _set(family, field, new)


def convert(model: Any) -> Converted:
    from scipy import sparse

    if not hasattr(model, "matrices"):
        raise TypeError(f"a linopy Model is needed; got a {type(model).__name__}")
    for name in getattr(model.variables, "semi_continuous", ()):
        raise not_linear(name, "variable")
    left_out = [not_linear(name, "variable") for name in getattr(model.variables, "sos", ())]
    left_out += map(not_linear, getattr(model.constraints, "indicator", ()))
    matrices = model.matrices
    # linopy would keep this index of the rows, also after it has dropped some in order to solve.
    if (index := getattr(model.constraints, "label_index", None)) is not None:
        index.invalidate()
    rows = _Labelled(model.constraints, matrices.clabels)
    columns = _Labelled(model.variables, matrices.vlabels)
    shape = len(rows.names), len(columns.names)
    A = sparse.csr_array(shape if matrices.A is None else matrices.A, dtype=np.float64)
    A = sparse.csr_array(
        sparse.diags_array(1 / rows.scaling) @ A @ sparse.diags_array(columns.scaling)
    )
    A.eliminate_zeros()
    bounds = np.c_[matrices.lb, matrices.ub] / columns.scaling[:, None]
    ends = sides(matrices.sense, matrices.b / rows.scaling)
    for j in np.flatnonzero(~np.isin(matrices.vtypes, ["C", "B", "I"])):
        raise not_linear(columns.names[j], "variable")
    objective = None
    if model.objective.is_linear:
        terms = model.objective.expression.data
        labels = terms.vars.values.ravel()
        places = columns.places_of(labels)
        costs = terms.coeffs.values.ravel()[places >= 0]
        cost = np.bincount(places[places >= 0], costs, shape[1]).astype(float)
        objective = objective_of(cost, model.objective.sense == "max", float(terms.const.sum()))
    found = Model(
        A, *ends, bounds, rows.names, columns.names, "", matrices.vtypes != "C", objective
    )
    edit = partial(_edit, model, rows, columns)
    return Converted(
        found,
        rows.groups,
        rows.source,
        columns.source,
        edit,
        (),
        not model.objective.is_linear,
        left_out,
    )
