"""The group of processes that solve one problem together: set-up, agreement and errors."""

from __future__ import annotations

import contextlib
import hashlib
import pickle
import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from linfeas_gpu._device.place import cores
from linfeas_gpu._device.place.clock import STOPS, Halter
from linfeas_gpu._device.place.space import Array


class Alone(Halter):
    """The group of one process."""

    rank = 0
    size = 1
    local_rank: int | None = None
    comm: Any = None

    def by_itself(self) -> Alone:
        """Return this process as a group of its own, which keeps its device."""
        alone = Alone()
        alone.local_rank = self.local_rank
        return alone

    def together(self) -> AbstractContextManager[object]:
        return contextlib.nullcontext()


class Ranks(Alone):
    """The ranks of a communicator.

    No rank may leave a collective call to the others. So a rank that wants to stop notes the
    cause in `pending`, the next collective call carries the news, and all raise at once.
    """

    def __init__(self, stack: contextlib.ExitStack, comm: Any) -> None:
        from mpi4py import MPI
        from threadpoolctl import ThreadpoolController

        self.MPI = MPI
        self.comm = comm
        self.rank = comm.Get_rank()
        self.size = comm.Get_size()
        self.pending: BaseException | None = None
        self.in_together = False
        machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.local_rank = machine.Get_rank()
        mine = cores.usable_cores()
        sharers = sum(bool(mine & theirs) for theirs in machine.allgather(mine))
        machine.Free()
        stack.callback(cores.sharers.reset, cores.sharers.set(sharers))
        blas = ThreadpoolController().select(user_api="blas")
        threads = min([cores.core_share(), *(each.num_threads for each in blas.lib_controllers)])
        stack.enter_context(blas.limit(limits=threads))
        interruptible = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if interruptible and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, lambda *_: self.note(KeyboardInterrupt()))
            stack.callback(signal.signal, signal.SIGINT, signal.default_int_handler)

    def note(self, cause: BaseException) -> None:
        self.pending = self.pending or cause

    def halt(self, cause: BaseException) -> None:
        if self.in_together and isinstance(cause, Exception):
            raise cause
        self.note(cause)

    def carry_on(self) -> None:
        if isinstance(self.pending, STOPS):
            self.pending = None

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Run local work that makes no collective call. If any rank's raises, all raise."""
        failure = None
        self.in_together = True
        try:
            yield
        except Exception as error:
            failure = error
        finally:
            self.in_together = False
        self.raise_first(failure)

    def raise_first(self, cause: BaseException | None) -> None:
        """Raise, on every rank, the cause of the lowest rank that has one."""
        for rank, report in enumerate(self.comm.allgather(cause and _portable(cause))):
            if report is not None:
                error: BaseException = cause if rank == self.rank and cause else report
                error.add_note(f"Raised on MPI rank {rank}; row numbers are that rank's own.")
                raise error

    def require_alike(self, settings: dict[str, object]) -> None:
        """Raise on every rank unless all have these settings. Host vectors go by checksum."""
        mine = {k: _digest(v) if isinstance(v, np.ndarray) else v for k, v in settings.items()}
        everyone = self.comm.allgather(mine)
        for rank, theirs in enumerate(everyone):
            for key, value in everyone[0].items():
                if theirs[key] != value:
                    raise ValueError(
                        f"{key} must be the same on every MPI rank: "
                        f"rank 0 has {value} and rank {rank} has {theirs[key]}"
                    )


def _digest(vector: Array) -> str:
    content = (vector + 0.0).tobytes()  # -0.0 becomes 0.0
    return f"values with checksum {hashlib.sha256(content).hexdigest()[:12]}"


def _portable(cause: BaseException) -> BaseException:
    """Return the exception if mpi4py can send it to another rank, or else its words."""
    try:
        pickle.dumps(cause)
        type(cause)(*cause.args)
    except Exception:
        return RuntimeError(f"{type(cause).__name__}: {cause}")
    return cause


def join(stack: contextlib.ExitStack, comm: Any) -> Alone:
    if comm is None:
        return Alone()
    if not hasattr(comm, "Allreduce"):
        raise TypeError(f"comm must be an mpi4py communicator; got {comm!r}")
    return Ranks(stack, comm)
