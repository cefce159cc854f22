"""Linear forms, in any of the ways that a caller may choose some."""

from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from linfeas_gpu._device.place.csr import check_indices, is_sparse
from linfeas_gpu._device.place.space import HOST
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._inputs.labels import Labels, is_labelled, texts_of


def checked_forms(of: Any, n: int, columns: Labels) -> tuple[Any, list[str]]:
    """Return a host CSR matrix with a row for each form, and their names."""
    from scipy import sparse

    names = None
    if is_labelled(of):
        names = texts_of(of.index) if of.ndim == 2 else None
        of = np.asarray(columns.aligned("of", of.T)).T
    of = range(n) if of is None else range(*of.indices(n)) if isinstance(of, slice) else to_host(of)
    of = of if is_sparse(of) else np.atleast_1d(list(of) if isinstance(of, set) else of)
    if not is_sparse(of) and of.ndim == 1 and (of.dtype.kind in "biuOUT" or not len(of)):
        texts = columns.texts or [f"x[{j}]" for j in range(n)]
        chosen = _positions(of, texts)
        return sparse.eye_array(n, format="csr")[chosen], [texts[j] for j in chosen]
    forms = checks.matrix("of", of.reshape(1, -1) if of.ndim == 1 else of, HOST)
    if forms.shape[1] != n or not forms.shape[0]:
        raise ValueError(f"of must have a row for each form, and {n} columns; got shape {of.shape}")
    if is_sparse(forms):
        check_indices("of", "indices", forms.indices, n)
    forms = sparse.csr_array(forms, dtype=np.float64, copy=True)
    forms.sum_duplicates()
    forms.eliminate_zeros()
    if not np.isfinite(forms.data).all():
        raise ValueError("of has an entry that is NaN or infinite")
    return forms, names or [f"form {k}" for k in range(forms.shape[0])]


def _positions(of: Any, texts: Any) -> list[int]:
    n = len(texts)
    chosen = list[int]()
    if of.dtype.kind == "b":
        if len(of) != n:
            raise ValueError(f"of is a mask of length {len(of)}, but there are {n} variables")
        chosen += np.flatnonzero(of).tolist()
    elif of.dtype.kind in "iu":
        if len(bad := of[(of < -n) | (of >= n)]):
            raise ValueError(f"of has the position {bad[0]}, but there are {n} variables. {_HINT}")
        chosen += (of % n).tolist()
        if len(set(chosen)) < len(chosen):
            raise ValueError(f"of lists a position twice. {_HINT}")
    else:
        places = {text: j for j, text in enumerate(texts)}
        for name in map(str, of):
            matches = (j for j, text in enumerate(texts) if fnmatchcase(text, name))
            if not (found := [places[name]] if name in places else list(matches)):
                raise ValueError(f"of names {name!r}, which matches no variable")
            chosen += found
    if not chosen:
        raise ValueError("of chooses no variable")
    return list(dict.fromkeys(chosen))


_HINT = "Whole numbers are positions: give the coefficients of one form as floats"
