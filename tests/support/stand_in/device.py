"""The stand-in's devices and arrays: NumPy inside, and CuPy's refusals outside."""

import operator
import weakref
from collections import Counter, defaultdict

import numpy as np

SCALARS_PER_READ = 26  # A longer transfer to the host counts as a vector.


_WAITING = ("cupy.flatnonzero", "cupy.nonzero", "cupy.bincount", "cupy.unique")


class State:
    def __init__(self):
        self.used = defaultdict(set)  # CuPy's names that were used, with their keywords
        self.sources = set()  # that were compiled
        self.reset(devices=0)

    def reset(self, devices):
        self.devices, self.current = devices, 0
        self.streams = {}
        self.counts = Counter()
        self.launched_on = set()
        self.largest_allocation, self.free_bytes = np.inf, 2**34
        self.largest, self.held = Counter(), [0]  # bytes
        self.edit_source = lambda source: source

    def launch(self):
        self.counts["launches"] += 1
        self.launched_on.add((self.current, self.streams.get(self.current)))

    def upload(self, size):
        self.counts["bytes_to_device"] += size
        self.largest["upload"] = max(self.largest["upload"], size)

    def download(self, size):
        self.counts["syncs"] += 1
        self.counts["vectors_to_host"] += size > SCALARS_PER_READ


state = State()


class OutOfMemoryError(MemoryError):
    pass


class Device:
    def __init__(self, device=None):
        self.id = state.current if device is None else int(getattr(device, "id", device))
        self._before = []

    def __repr__(self):
        return f"<CUDA Device {self.id}>"

    def __enter__(self):
        self._before.append(state.current)
        state.current = self.id
        return self

    def __exit__(self, *_):
        state.current = self._before.pop()

    def __eq__(self, other):
        return isinstance(other, Device) and self.id == other.id

    @property
    def attributes(self):
        state.used["cupy.cuda.Device.attributes"]
        return {"MultiProcessorCount": 1}

    @property
    def mem_info(self):
        state.used["cupy.cuda.Device.mem_info"]
        return state.free_bytes, 2**34


class Stream:
    def __enter__(self):
        state.streams[state.current] = self
        return self

    def __exit__(self, *_):
        del state.streams[state.current]

    def synchronize(self):
        state.used["cupy.cuda.Stream.synchronize"]
        state.counts["syncs"] += 1


def unwrap(value):
    """Return an operand's NumPy form, refusing what CuPy refuses."""
    if isinstance(value, ndarray):
        if value.device.id != state.current:
            raise ValueError(f"the array is on device {value.device.id}, not the current one")
        return value.host
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list | tuple):
        return type(value)(map(unwrap, value))
    return value


def wrap(value):
    if isinstance(value, tuple):
        return tuple(map(wrap, value))
    if not isinstance(value, np.ndarray | np.generic):
        return value
    if value.nbytes > state.largest_allocation:
        raise OutOfMemoryError(f"Out of memory allocating {value.nbytes:,} bytes.")
    if np.asarray(value).base is None:
        state.counts["allocations"] += 1
        state.largest["allocation"] = max(state.largest["allocation"], value.nbytes)
        if value.ndim:
            state.held[0] += value.nbytes
            state.largest["held"] = max(state.largest["held"], state.held[0])
            weakref.finalize(value, _release, state.held, value.nbytes).atexit = False
    return ndarray(np.asarray(value))


def _release(held, size):
    held[0] -= size


def _converted(values, dtype, copy):
    """CuPy's kernels are compiled to take subnormal float32 values for zero."""
    if values.dtype == np.float32:
        values = np.where(abs(values) < np.finfo(np.float32).tiny, np.float32(0), values)
    return values.astype(dtype, copy=copy)


def on_device(name, function, launches=True):
    def call(*arguments, **keywords):
        state.used[name].update(keywords)
        if launches:
            state.launch()
        state.counts["syncs"] += name in _WAITING
        with np.errstate(all="ignore"):
            return wrap(function(*unwrap(arguments), **{k: unwrap(v) for k, v in keywords.items()}))

    call.__name__ = name.rpartition(".")[2]
    return call


class ndarray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, host, base=None):
        self.host, self.device, self.base = host, Device(), base

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use `.get()`.")

    @property
    def __cuda_array_interface__(self):
        return self.host.__array_interface__

    def __len__(self):
        return len(self.host)

    def _view(self, host):
        with self.device:
            return ndarray(host, self if self.base is None else self.base)

    @property
    def flags(self):
        state.used["cupy.ndarray.flags"]
        return self.host.flags

    @property
    def T(self):
        return self._view(self.host.T)

    def __getitem__(self, key):
        parts = key if isinstance(key, tuple) else (key,)
        if any(isinstance(part, ndarray) for part in parts):
            state.launch()
            state.counts["syncs"] += any(getattr(part, "dtype", None) == np.bool_ for part in parts)
            return wrap(np.array(unwrap(self)[unwrap(key)]))
        return self._view(self.host[key if Ellipsis in parts else (*parts, ...)])

    def __setitem__(self, key, value):
        state.launch()
        unwrap(self)[unwrap(key)] = unwrap(value)

    def set(self, host):
        state.used["cupy.ndarray.set"]
        assert (host.dtype, host.shape) == (self.dtype, self.shape)
        assert host.flags.c_contiguous and self.host.flags.c_contiguous
        state.upload(host.nbytes)
        unwrap(self)[...] = host

    def get(self):
        state.used["cupy.ndarray.get"]
        state.download(self.host.size)
        return self.host.copy()

    def astype(self, dtype, copy=True):
        if not copy and self.dtype == dtype:
            return self
        return on_device("cupy.ndarray.astype", _converted)(self, dtype, copy=copy)

    def view(self, dtype):
        state.used["cupy.ndarray.view"]
        return self._view(self.host.view(dtype))

    def __dlpack__(self, **keywords):
        return self.host.__dlpack__(**keywords)

    def __dlpack_device__(self):
        return self.host.__dlpack_device__()


def _scalar(kind):
    def convert(self):
        state.download(1)
        return kind(self.host.item())

    return convert


def _in_place(function):
    def update(self, other):
        on_device("cupy.ndarray.__iadd__", function)(self, other)
        return self

    return update


for _name in ("shape", "dtype", "ndim", "size", "nbytes", "itemsize", "strides"):
    setattr(ndarray, _name, property(lambda self, name=_name: getattr(self.host, name)))
for _kind in (bool, int, float):
    setattr(ndarray, f"__{_kind.__name__}__", _scalar(_kind))
for _name in ("copy", "clip", "fill", "take", "max", "min", "argmax"):
    setattr(ndarray, _name, on_device(f"cupy.ndarray.{_name}", getattr(np.ndarray, _name)))
for _name in ("add", "sub", "mul", "truediv", "floordiv", "pow", "matmul", "and", "or"):
    _function = getattr(operator, f"__{_name}__")
    setattr(ndarray, f"__{_name}__", on_device(f"cupy.ndarray.__{_name}__", _function))
    _reflected = on_device(f"cupy.ndarray.__r{_name}__", lambda a, b, f=_function: f(b, a))
    setattr(ndarray, f"__r{_name}__", _reflected)
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"):
    _function = getattr(operator, _name)
    setattr(ndarray, f"__{_name}__", on_device(f"cupy.ndarray.__{_name}__", _function))
ndarray.__iadd__, ndarray.__imul__ = _in_place(operator.iadd), _in_place(operator.imul)


def ascontiguousarray(array):
    state.used["cupy.ascontiguousarray"]
    return array if unwrap(array).flags.c_contiguous else array.copy()


def asarray(values, dtype=None, order=None):
    state.used["cupy.asarray"].update(["dtype", "order"])
    if isinstance(values, ndarray):
        host = np.asarray(values.host, dtype, order)
        if values.device.id == state.current:
            return values if host is values.host else wrap(host)
        return wrap(host.copy())
    host = np.array(values, dtype, order=order or "K")
    state.upload(host.nbytes)
    return wrap(host)
