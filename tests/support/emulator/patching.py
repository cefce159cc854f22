"""Replaces the functions of a Cython module, also for the Cython modules that will import them.

Those take each function's address from a capsule in ``__pyx_capi__``. The new address is that of a
C function which calls ours. ctypes' own callbacks would not do: they swallow exceptions.
"""

import ctypes
import re
import sysconfig

from support.emulator.build import library

_PYTHON = ctypes.pythonapi
_PYTHON.PyCapsule_GetName.restype = ctypes.c_char_p
_PYTHON.PyCapsule_GetName.argtypes = [ctypes.py_object]
_PYTHON.PyCapsule_SetPointer.argtypes = [ctypes.py_object, ctypes.c_void_p]

# While the interpreter shuts down, CuPy still frees memory, but our modules may be gone.
_FORWARDER = """
PyObject *target_{name};
{returned} forward_{name}({parameters}) {{
    PyObject *result = !Py_IsInitialized() ? Py_NewRef(Py_False)
        : PyObject_CallFunction(target_{name}, {passed});
    {ending}
}}"""
_NUMBER = """if (!result) return {failure};
    {returned} value = PyFloat_Check(result) ? PyFloat_AsDouble(result) : PyLong_AsLongLong(result);
    Py_DECREF(result);
    return value;"""


def replace_functions(module, replacements):
    capsules = {name: module.__pyx_capi__[name] for name in replacements}
    code = "\n".join(_forwarder(name, capsule) for name, capsule in capsules.items())
    include = sysconfig.get_paths()["include"]
    forwarders = ctypes.PyDLL(library(f"#include <Python.h>\n{code}", f"-I{include}"))
    for name, function in replacements.items():
        _PYTHON.Py_IncRef(ctypes.py_object(function))
        ctypes.c_void_p.in_dll(forwarders, f"target_{name}").value = id(function)
        address = ctypes.cast(forwarders[f"forward_{name}"], ctypes.c_void_p)
        _PYTHON.PyCapsule_SetPointer(capsules[name], address)
        setattr(module, name, function)


def _forwarder(name, capsule):
    """A capsule's name is its function's signature. Cython's own parameters come last."""
    returned, listed = re.match(
        r"(.*?)\((.*)\)", _PYTHON.PyCapsule_GetName(capsule).decode()
    ).groups()
    kinds = [kind for kind in listed.split(", ") if "__pyx" not in kind and kind != "void"]
    codes = "".join("O" if "Py" in kind else "L" for kind in kinds)
    values = (f"{'' if 'Py' in kind else '(long long)'}a{k}" for k, kind in enumerate(kinds))
    if "*" in returned:
        returned, ending = "PyObject *", "return result;"
    else:
        ending = _NUMBER.format(returned=returned, failure=-1 if returned.strip() == "int" else 0)
    return _FORWARDER.format(
        name=name,
        returned=returned,
        parameters=", ".join(f"{kind} a{k}" for k, kind in enumerate(kinds)),
        passed=", ".join([f'"({codes})"', *values]),
        ending=ending,
    )
