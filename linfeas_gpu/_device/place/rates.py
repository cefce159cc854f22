"""What work costs in one place. The scheduler prices counted work with this, not by a clock."""

from __future__ import annotations

from typing import NamedTuple


class Rates(NamedTuple):
    """Seconds for one of each kind of work. The defaults are those of a CPU."""

    entry: float = 1.5e-9  # of A, read in a product
    element: float = 1e-9  # of a vector, read or written
    flop: float = 5e-11  # in a dense product or factorisation
    launch: float = 2e-5  # of a kernel, or of a few array operations that stand in for one
    wait: float = 0.0  # for the device, to read a scalar
    byte: float = 0.0  # moved between the device and the host

    def price(
        self,
        entries: float = 0,
        elements: float = 0,
        flops: float = 0,
        launches: float = 0,
        waits: float = 0,
        moved: float = 0,
    ) -> float:
        reading = entries * self.entry + elements * self.element + moved * self.byte
        return reading + flops * self.flop + launches * self.launch + waits * self.wait


HOST_RATES = Rates()
