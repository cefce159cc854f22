"""Each rank builds only its own rows. Run it with: mpiexec -n 2 python split_rows.py"""

import numpy as np
from mpi4py import MPI

import linfeas_gpu as lf

comm = MPI.COMM_WORLD
p, n = 40_000, 300

hidden = np.random.default_rng(0).standard_normal(n)  # the same on every rank
rng = np.random.default_rng([1, comm.rank])
my_rows = len(range(comm.rank, p, comm.size))
A = rng.standard_normal((my_rows, n))  # or np.load(f"rows_{comm.rank}.npy", mmap_mode="r")
b = A @ hidden + rng.random(my_rows)

result = lf.solve(A, b, comm=comm, backend="auto")
if comm.rank == 0:
    print(result)
