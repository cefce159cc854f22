"""CuPy's bindings to NVIDIA's numerical libraries, answered by SciPy on the same memory."""

import functools
import math
import re
import sys
import types

import numpy as np

from support.emulator.libraries import dense, sparse
from support.emulator.libraries.views import vector
from support.emulator.machine import machine

# A constant that is not here is 0.
_CONSTANTS = {
    "CUBLAS_OP_T": 1,
    "CUBLAS_OP_C": 2,
    "CUBLAS_FILL_MODE_UPPER": 1,
    "CUBLAS_DIAG_UNIT": 1,
    "CUBLAS_COMPUTE_32F": 68,
    "CUBLAS_COMPUTE_32F_PEDANTIC": 69,
    "CUBLAS_COMPUTE_64F": 70,
    "CUBLAS_COMPUTE_64F_PEDANTIC": 71,
    "CUBLAS_COMPUTE_32F_FAST_TF32": 77,
    "CUSPARSE_OPERATION_TRANSPOSE": 1,
    "CUSPARSE_INDEX_32I": 2,
    "CUSPARSE_INDEX_64I": 3,
}
# What the calls return that do no arithmetic, by a pattern of their names.
_HOUSEKEEPING = {
    ".*[Vv]ersion": 12603,
    ".*[bB]ufferSize.*|create|createMatDescr": 8,
    "is_cuda_python_build|destroy.*|set.*|getMathMode|getPointerMode": 0,
}


def _queued(function):
    @functools.wraps(function)
    def call(*arguments):
        machine.queue()
        with np.errstate(all="ignore"):
            return function(*arguments)

    return call


def _other_member(library, name):
    if name.startswith("__"):
        raise AttributeError(name)
    if name.endswith("Error"):
        return RuntimeError
    if name.startswith("CU"):
        return _CONSTANTS.get(name, 0)

    results = [result for pattern, result in _HOUSEKEEPING.items() if re.fullmatch(pattern, name)]

    def call(*_):
        if not results:
            raise NotImplementedError(f"the emulator lacks {library}.{name}")
        return results[0]

    vars(sys.modules[library])[name] = call
    return call


def _module(name, **members):
    module = sys.modules[name] = types.ModuleType(name)
    vars(module).update(members)
    return module


def replace_numerical_libraries():
    from cupy_backends.cuda import libs

    libraries = {"cublas": dense.CUBLAS, "cusolver": dense.CUSOLVER, "cusparse": sparse.CUSPARSE}
    for library, functions in libraries.items():
        name = f"{libs.__name__}.{library}"
        members = {key: _queued(function) for key, function in functions.items()}
        others = functools.partial(_other_member, name)
        setattr(libs, library, _module(name, **members, __getattr__=others))
    vars(libs.cusparse).update(sparse.DESCRIPTORS)
    # This one is compiled against cuSOLVER itself. CuPy needs it only for stacks of matrices.
    stacked = dict.fromkeys(("_geqrf_orgqr_batched", "_gesvdj_batched", "_gesvd_batched"))
    _module("cupyx.cusolver", check_availability=lambda _: True, **stacked)


def replace_thrust():
    from cupy.cuda import thrust

    def view(address, shape, dtype):
        return vector(address, math.prod(shape), dtype).reshape(shape)

    def sort(dtype, data, keys, shape):
        view(data, shape, dtype).sort()

    def argsort(dtype, order, data, keys, shape):
        view(order, shape, np.intp)[...] = view(data, shape, dtype).argsort(kind="stable")

    def lexsort(dtype, order, keys, count, size):
        vector(order, size, np.intp)[:] = np.lexsort(view(keys, (count, size), dtype))

    thrust.sort, thrust.argsort, thrust.lexsort = map(_queued, (sort, argsort, lexsort))
