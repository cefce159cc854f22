from linfeas_gpu.methods._blocks import *
from linfeas_gpu.methods._whitening import *
from linfeas_gpu.methods._working_set import *
class Auto:
    _name = "auto"
    def _iterates(self, system, x):
        P = whitening(system)
        if block_count(system):
            for it in block_passes(system, x, P):
                x = it.x
                yield it
        d = QuasiNewton(system, x)
        if P: d.precondition(P)
        yield Iterate(x, d.point.distance)
        for complete in descend(system, d):
            yield Iterate(d.point.x, d.point.distance, complete)
