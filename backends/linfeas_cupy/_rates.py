"""What work is taken to cost on a GPU. `benchmarks/gpu` measures these on a real one."""

from linfeas_gpu.backend import Rates

#: Estimates for a device with 600 GB/s and 1 TFLOP/s in float64, on a 10 GB/s link.
RATES = Rates(entry=2e-11, element=1.5e-11, flop=1e-12, launch=1e-5, wait=2e-5, byte=1e-10)
