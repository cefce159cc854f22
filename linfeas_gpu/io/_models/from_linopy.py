"""linopy, and so PyPSA. Masked variables and constraints are absent, and scaling is undone."""

import itertools
from typing import Any

import numpy as np

from linfeas_gpu.io._models.common import Converted, not_linear, sides
from linfeas_gpu.io._records import Model


class _Labelled:
    """The members of a model's variables or constraints, in the order of the matrix."""

    def __init__(self, families: Any, labels: Any) -> None:
        self._families = families
        self._labels = labels
        size = int(labels.max(initial=0)) + 1
        places = np.full(size + 1, -1)
        names = np.empty(len(labels), object)
        places[labels] = np.arange(len(labels))
        self.groups = dict[str, Any]()
        self.scaling = np.ones(len(labels))
        for name, family in families.items():
            own = family.labels
            at = places[np.minimum(own.values.ravel(), size)]
            axes = [[str(value) for value in own.get_index(dim)] for dim in own.dims]
            texts = [f"{name}[{', '.join(i)}]" if i else name for i in itertools.product(*axes)]
            self.groups[name] = rows = at[at >= 0]
            names[rows] = np.array(texts, object)[at >= 0]
            if (
                scaling := getattr(family, "solver_scaling", getattr(family, "scaling", None))
            ) is not None:
                self.scaling[rows] = scaling.broadcast_like(own).values.ravel()[at >= 0]
        self.names = names.tolist()

    def source(self, position: int) -> Any:
        label = int(self._labels[position])
        family = self._families[self._families.get_name_by_label(label)]
        place = np.argwhere(np.atleast_1d(family.labels.values) == label)[0].tolist()
        return family.isel(dict(zip(family.labels.dims, place, strict=False)))


def convert(model: Any) -> Converted:
    from scipy import sparse

    if not hasattr(model, "matrices"):
        raise TypeError(f"a linopy Model is needed; got a {type(model).__name__}")
    for kind in ("sos", "semi_continuous"):
        for name in getattr(model.variables, kind, ()):
            raise not_linear(name, "variable")
    for name in getattr(model.constraints, "indicator", ()):
        raise not_linear(name)
    matrices = model.matrices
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
    found = Model(A, *ends, bounds, rows.names, columns.names)
    return Converted(
        found, rows.groups, rows.source, columns.source, bool((matrices.vtypes != "C").any())
    )
