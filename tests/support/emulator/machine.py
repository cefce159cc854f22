"""The emulated GPUs: their memory, and a count of all that is asked of them."""

import bisect
import ctypes
from collections import Counter

_C = ctypes.CDLL(None)
_C.posix_memalign.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_size_t]
_C.free.argtypes = [ctypes.c_void_p]
_SCALARS_PER_READ = 26  # A longer transfer to the host counts as a vector.


class Machine:
    """
    Attributes
    ----------
    counts
        Of launches (copies within a device and library calls included), waits, allocations,
        modules, vectors_to_host and bytes_to_device.
    largest
        The bytes of the largest upload and allocation, and the most that arrays have held.
    launched_on
        The pairs of a device and a stream that have had work.
    """

    installed = False

    def __init__(self):
        self._starts = []
        self._blocks = {}  # the size and the device of each, by its start
        self.used = 0
        self.current = 0
        #: The compiled library of each kernel that has been looked up, by its name.
        self.libraries = {}
        self.reset(devices=0)

    def reset(self, devices):
        self.devices = devices
        self.capacity = 2**34
        self.counts = Counter()
        self.largest = Counter()
        self.launched_on = set()
        self._is_busy = False

    def queue(self, stream=None):
        self.counts["launches"] += 1
        self._is_busy = True
        if stream is not None:
            self.launched_on.add((self.current, stream))

    def wait(self):
        self.counts["waits"] += self._is_busy
        self._is_busy = False

    def copy(self, target, source, size, stream=0):
        ctypes.memmove(target, source, size)
        if self.device_of(source) is None:
            self.counts["bytes_to_device"] += size
            self.largest["upload"] = max(self.largest["upload"], size)
        elif self.device_of(target) is None:
            self.counts["vectors_to_host"] += size > 8 * _SCALARS_PER_READ
            self._is_busy = True
        else:
            self.queue(stream)

    def allocate(self, size, device=None):
        """Fresh memory reads as NaN. Without a device, it is the host's."""
        start = ctypes.c_void_p()
        if _C.posix_memalign(ctypes.byref(start), 512, size):
            raise MemoryError
        ctypes.memset(start, 255, size)
        if device is not None:
            bisect.insort(self._starts, start.value)
            self._blocks[start.value] = size, device
            self.used += size
        return start.value

    def release(self, start):
        if start in self._blocks:
            self._starts.remove(start)
            self.used -= self._blocks.pop(start)[0]
        _C.free(start)

    def device_of(self, address):
        if not (place := bisect.bisect_right(self._starts, address)):
            return None
        start = self._starts[place - 1]
        size, device = self._blocks[start]
        return device if address < start + size else None

    def count_allocations(self):
        """Count what arrays ask of CuPy's pool."""
        import cupy

        pool = cupy.get_default_memory_pool()

        def counted(size):
            pointer = pool.malloc(size)
            self.counts["allocations"] += 1
            self.largest["allocation"] = max(self.largest["allocation"], size)
            self.largest["held"] = max(self.largest["held"], self.held())
            return pointer

        self.held = pool.used_bytes
        cupy.cuda.set_allocator(counted)


machine = Machine()
