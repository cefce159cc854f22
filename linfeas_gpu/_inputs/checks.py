"""The door: what callers pass is converted and checked here, once."""

from __future__ import annotations

import math
import numbers
from typing import Any

import array_api_compat
import numpy as np

from linfeas_gpu._device.place.csr import is_sparse
from linfeas_gpu._device.place.space import HOST, Array, Space
from linfeas_gpu._device.services.fusion import first_where, fuser_in
from linfeas_gpu._inputs import registry
from linfeas_gpu._inputs.home import Home, home_of, to_host
from linfeas_gpu._inputs.sparse import as_csr

INFINITY = 1e20
LONG_VECTOR = 2**19


def is_matrix_free(A: Any) -> bool:
    return hasattr(A, "matvec") and not is_sparse(A)


def is_single(A: Any) -> bool:
    """Tell whether a converted matrix is float32."""
    dtype = getattr(A, "dtype", None)
    if isinstance(dtype, np.dtype):
        return dtype.kind == "f" and dtype.itemsize == 4
    return "float32" in str(getattr(dtype, "name", dtype))


def home_for(A: Any, *vectors: Any) -> Home:
    """The matrix decides where a problem lives; if it is matrix-free, the vectors do."""
    if is_matrix_free(A):
        return home_of(next((v for v in vectors if getattr(v, "ndim", 0)), None))
    return home_of(A)


def _host_array(name: str, values: Any) -> Array:
    """Return a real NumPy array, sharing memory with `values` where that can be done."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(f"{_place(name, np.argwhere(values.mask)[0])} is masked: fill it first")
    try:
        array = np.asarray(to_host(values))
    except ValueError as error:
        raise ValueError(f"{name} is not rectangular: its rows differ in length") from error
    if array.dtype.name.startswith(("bfloat16", "float8")):
        array = array.astype(np.float32)
    if array.dtype.kind == "c":
        where = np.argwhere(array.imag != 0)
        place = f", first at {_place(name, where[0])}" if len(where) else ""
        raise TypeError(f"{name} is complex{place}: only real values can be ordered")
    if array.dtype.kind == "O":
        for index, value in np.ndenumerate(array):
            if not isinstance(value, numbers.Real | np.bool_) and not hasattr(value, "as_tuple"):
                raise TypeError(f"{_place(name, index)} is {value!r:.60}, not a real number")
    elif array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype.name} values")
    if array.dtype.kind == "f" and array.dtype.itemsize <= 4:
        return array.astype(np.float32, copy=False)
    return array.astype(np.float64, copy=False)


def _place(name: str, index: Any) -> str:
    return f"{name}[{', '.join(str(int(i)) for i in index)}]" if len(index) else name


def _device_array(name: str, array: Array, space: Space) -> Array:
    xp = space.xp
    if xp.isdtype(array.dtype, "complex floating"):
        raise TypeError(f"{name} is complex: only real values can be ordered")
    array = array.detach() if hasattr(array, "detach") else array
    return array if array.dtype in (xp.float32, xp.float64) else xp.astype(array, xp.float64)


def _lives_in(values: Any, space: Space) -> bool:
    if space is HOST or isinstance(values, np.ndarray | np.generic):
        return False
    backend = registry.owner(values)
    return backend is not None and backend.space(values).xp is space.xp


def real_array(name: str, values: Any, space: Space) -> Array:
    """Return a dense float64 array of `space`."""
    values = values if space is HOST else registry.adopted(values)
    if hasattr(values, "fill_value") and array_api_compat.is_pydata_sparse_array(values):
        values = values.todense()
    if is_sparse(values):
        values = values.toarray()
    if _lives_in(values, space):
        return space.asarray(_device_array(name, values, space))
    return space.asarray(_host_array(name, values))


def matrix(name: str, A: Any, space: Space) -> Any:
    """Return a float32 or float64 matrix: dense, CSR or matrix-free. Copy only if need be.

    The entries' values, and a CSR matrix's column indices, are checked by the first pass
    over them, the one that finds the row norms.
    """
    if isinstance(A, str) or hasattr(A, "__fspath__"):
        raise TypeError(f"{name} is a path: read the file first, with linfeas_gpu.read({name})")
    A = A if space is HOST else registry.adopted(A)
    if is_matrix_free(A):
        for needed in ("shape", "rmatvec"):
            if not hasattr(A, needed):
                raise TypeError(f"{name} has matvec but no {needed}")
        if "complex" in str(getattr(A, "dtype", "")):
            raise TypeError(f"{name} is complex: only real values can be ordered")
    elif _lives_in(A, space):
        if not is_sparse(A):
            A = _device_array(name, A, space)
        elif A.dtype.kind == "c":
            raise TypeError(f"{name} is complex: only real values can be ordered")
    else:
        A = to_host(A)
        A = as_csr(name, A) if is_sparse(A) else _host_array(name, A)
    if len(A.shape) != 2:
        raise ValueError(
            f"{name} must be 2-D, one row a constraint; got shape {tuple(A.shape)}"
            + (". For a single row write [[...]]" if len(A.shape) == 1 and A.shape[0] else "")
        )
    if A.shape[1] == 0:
        raise ValueError(f"{name} has no columns, so there is no variable to solve for")
    return A


def _is_nan(xp: Any, values: Array) -> Array:
    return values != values


def _is_infinite(xp: Any, values: Array) -> Array:
    return abs(values) == math.inf


def _with_infinities(xp: Any, values: Array) -> tuple[Array]:
    return (
        xp.where(values >= INFINITY, math.inf, xp.where(values <= -INFINITY, -math.inf, values)),
    )


def vector(name: str, values: Any, size: int, space: Space, unit: str = "row") -> Array:
    """Return `size` float64 values without NaN, from a scalar, a vector, a row or a column."""
    array = real_array(name, values, space)
    shape = tuple(array.shape)
    if shape == ():
        array = space.full(size, float(array))
    elif shape in ((size,), (size, 1), (1, size)):
        array = space.xp.reshape(array, (size,))
    else:
        raise ValueError(f"{name} must have one value a {unit} of A, {size}; got shape {shape}")
    if (i := first_where(space, _is_nan, array)) is not None:
        raise ValueError(f"{name}[{i}] is NaN" if shape else f"{name} is NaN")
    return array


def finite_vector(name: str, values: Any, size: int, space: Space, unit: str = "row") -> Array:
    array = vector(name, values, size, space, unit)
    if (i := first_where(space, _is_infinite, array)) is not None:
        raise ValueError(f"{name}[{i}] is infinite")
    return array


def side(
    name: str, values: Any, size: int, space: Space, absent: float, unit: str, lent: bool = False
) -> Array:
    """Return one side of the rows or of the bounds, with None and huge values as infinities.

    It is ours alone, and on the host it is read-only. But a long vector is not copied if it is
    read-only or `lent`, and one number for a long vector is stored once.
    """
    values = absent if values is None else values
    if isinstance(values, list | tuple) and any(value is None for value in values):
        values = [absent if value is None else value for value in values]
    if size >= LONG_VECTOR and isinstance(values, numbers.Real | np.generic):
        return space.xp.broadcast_to(side(name, values, 1, space, absent, unit), (size,))
    if size >= LONG_VECTOR and _can_be_shared(values, size, space, lent):
        return values
    array = vector(name, values, size, space, unit)
    return frozen(fuser_in(space)(_with_infinities, array)[0])


def _can_be_shared(values: Any, size: int, space: Space, lent: bool) -> bool:
    xp = space.xp
    if space is HOST:
        usable = type(values) in (np.ndarray, np.memmap) and (lent or not values.flags.writeable)
    else:
        usable = lent and _lives_in(values, space) and values.device == space.zero.device
    if not usable or tuple(values.shape) != (size,) or values.dtype not in (xp.float32, xp.float64):
        return False
    for block in space.blocks(size):
        if first_where(space, _needs_cleaning, space.asarray(values[block])) is not None:
            return False
    return True


def _needs_cleaning(xp: Any, values: Array) -> Array:
    return (values != values) | ((abs(values) >= INFINITY) & (abs(values) < math.inf))


def frozen(array: Array) -> Array:
    if isinstance(array, np.ndarray):
        array.flags.writeable = False
    return array


def integrality(given: Any, n: int) -> Array:
    """Return the mask of the variables that must be whole, from the codes of SciPy's `milp`."""
    if given is None:
        return np.broadcast_to(False, n)
    codes = vector("integrality", given, n, HOST, "column")
    if (j := HOST.first((codes != 0) & (codes != 1))) is not None:
        what = {2: "semi-continuous", 3: "semi-integer"}.get(codes[j], "such")
        raise ValueError(
            f"integrality[{j}] is {codes[j]:g}, but {what} variables are not supported"
        )
    return frozen(codes == 1)


def bounds(given: Any, n: int, space: Space) -> tuple[Array, Array]:
    """Read `bounds` as `scipy.optimize.linprog` does, except that the default is free."""
    low, high = _split_bounds(given, n, space)
    return (
        side("the lower ends of bounds", low, n, space, -math.inf, "column"),
        side("the upper ends of bounds", high, n, space, math.inf, "column"),
    )


def _split_bounds(given: Any, n: int, space: Space) -> tuple[Any, Any]:
    if given is None:
        return None, None
    if hasattr(given, "lb") and hasattr(given, "ub"):
        return _alone(given.lb), _alone(given.ub)
    if isinstance(given, np.ndarray) and given.dtype.kind == "O":
        given = given.tolist()
    if isinstance(given, list | tuple):
        lengths = [_length(item) for item in given]
        if len(given) == 2 and None in lengths and 2 not in lengths:
            return given[0], given[1]
        if len(given) in (1, n) and set(lengths) == {2}:
            lows, highs = zip(*given, strict=True)
            return _alone(lows), _alone(highs)
        found = f"{len(given)} items"
    else:
        array = real_array("bounds", given, space)
        if tuple(array.shape) in ((2,), (1, 2), (n, 2)):
            pairs = space.xp.reshape(array, (-1, 2))
            return _alone(pairs[:, 0]), _alone(pairs[:, 1])
        found = f"shape {tuple(array.shape)}"
    # Two vectors are refused: with two variables they could not be told from two pairs.
    raise ValueError(
        f"bounds must be one (low, high) pair or {n} of them; got {found}. "
        "For a vector of lows and one of highs, pass scipy.optimize.Bounds(lo, hi)"
    )


def _length(item: Any) -> int | None:
    return len(item) if isinstance(item, list | tuple) or getattr(item, "ndim", 0) > 0 else None


def _alone(values: Any) -> Any:
    single = len(values) == 1 if isinstance(values, tuple) else np.shape(values) == (1,)
    return values[0] if single else values


def non_negative(name: str, value: Any, infinite: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number; got {value!r}")
    number = float(value)
    if not number >= 0 or (number == math.inf and not infinite):
        raise ValueError(f"{name} must be {'' if infinite else 'finite and '}>= 0; got {value}")
    return number


def count(name: str, value: Any) -> int:
    number = non_negative(name, value)
    if number != int(number):
        raise ValueError(f"{name} must be a whole number; got {value}")
    return int(number)
