"""One run's matrix on its backend, with its ranks, its clock and those who watch it."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.operators.matrix_free import MatrixFreeOperator
from linfeas_gpu._device.place.clock import Clock, Reason
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.log import Stretch, Tally
from linfeas_gpu._engine.loop import Loop, Outcome
from linfeas_gpu._engine.memory import footprint, require, search_footprint
from linfeas_gpu._engine.system import System, holds_float32
from linfeas_gpu._engine.unscaled import Unscaled
from linfeas_gpu._engine.verdict import Checked
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._ranks.group import Ranks
from linfeas_gpu._ranks.split import SplitOperator
from linfeas_gpu._records.problem import Borrowing, Problem
from linfeas_gpu._records.result import State
from linfeas_gpu._run.options import Options
from linfeas_gpu._run.prepare import build_system, moved, open_operator
from linfeas_gpu._run.start import earlier_of
from linfeas_gpu._show.log import Printer
from linfeas_gpu._show.progress import Progress, wanted

_LEAN_VECTORS = (10, 4)  # In the operator's own precision.

L = TypeVar("L", bound=Loop)
#: Makes what the callback is given, from x, the iteration, the distance, the value and the bound.
StateOf = Callable[..., Any]


class Session(contextlib.ExitStack):
    """Making one checks the start. `open` does all that may take time, or wait for other ranks."""

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__()
        self.problem = problem
        self.options = options
        self.group = options.group
        self.tol = options.tolerance(problem.A)
        self.clock = Clock(options.deadline, self.group)
        self.clock.memory_limit = options.memory_limit
        self.tally = Tally()
        self.tally.alone = self.group.size == 1
        self.backend = problem._home.backend.name
        #: What ends the answer's message.
        self.remark = ""
        self.single = checks.is_single(problem.A)
        self.earlier = earlier_of(options.x0)
        self._verbose = Printer() if options.verbose is True else options.verbose
        self._progress: Progress | None = None

        self.space = space = problem._home.space
        n = problem.shape[1]
        x0 = problem._columns.aligned("x0", self.earlier.x if self.earlier else options.x0)
        with space.activate():
            if x0 is None:
                self._x0 = space.xp.broadcast_to(space.zero, (n,))
            else:
                self._x0 = checks.finite_vector("x0", x0, n, space, "column")

    def open(self, agreed: dict[str, Any], exact_norms: bool = False) -> None:
        """Put the matrix on its backend, join the ranks, and set the clock and the bar going."""
        problem = self.problem
        options = self.options
        self.enter_context(self.clock.running())
        with self.group.together():
            remarks: list[str] = []
            local, self.backend = open_operator(
                self,
                problem.A,
                problem._home,
                options.backend,
                self.group.local_rank,
                remarks,
                problem._kept,
                is_reused=not isinstance(problem, Borrowing),
            )
            self.remark = "".join(remarks)
            local.is_frugal = options.memory_limit < math.inf
            local.precision = max(local.precision, problem._precision)
            self.operator = self.local_operator = local
            self.space = local.space
            self.x0 = moved(self._x0, problem._home.space, self.space)
            if exact_norms:
                local.require_exact_norms()
        if isinstance(self.group, Ranks):
            self.group.require_alike(self._shared_settings() | agreed)
            self.operator = SplitOperator(local, self.group)
        self._start_showing()

    def _shared_settings(self) -> dict[str, object]:
        problem = self.problem
        names = "margin", "gap", "max_iter", "memory_limit"
        with self.group.together():
            return {
                "the number of variables n": problem.shape[1],
                "the precision of A": "float32" if self.single else "float64",
                "tol": self.tol,
                **{name: getattr(self.options, name) for name in names},
                "the backend's read interval": self.space.read_interval,
                "bounds": np.r_[to_host(problem.lo), to_host(problem.hi)],
                "x0": self.space.to_host(self.x0),
            }

    def _start_showing(self) -> None:
        group = self.group
        prints = isinstance(self._verbose, Printer)
        if prints and group.rank == 0:
            A = self.operator
            entries = None if checks.is_matrix_free(self.problem.A) else A.entries
            self._verbose.begin((A.total_rows, A.shape[1]), entries, self.backend, group.size)
        if self._verbose and not (prints and group.rank):
            self.tally.listener = self._tell
        if group.rank == 0 and wanted(self.options.progress):
            self._progress = Progress(self.tol, forced=bool(self.options.progress))
            self.callback(self._progress.close)

    def _tell(self, stretch: Stretch) -> None:
        try:
            self._verbose(stretch)
        except BaseException as error:
            self.clock.halt(error)

    def seconds(self) -> float:
        return time.monotonic() - self.options.started

    # The systems that a question may search.

    @property
    def large_operator(self) -> MatrixFreeOperator | None:
        """This rank's operator, if on every rank it is known only by its products."""
        A = self.local_operator
        team = self.operator.team
        if team.anywhere(not isinstance(A, MatrixFreeOperator)):
            return None
        assert isinstance(A, MatrixFreeOperator)
        return A if A.is_writable and team.anywhere(A.is_large) else None

    def unscaled(self, lower: Array, upper: Array) -> Unscaled | None:
        """Return the system for a lean descent, unless A is stored, small or split."""
        A = self.large_operator
        problem = self.problem
        if A is None or self.operator.is_split or not A.shape[0]:
            return None
        needed = footprint(A.shape, _LEAN_VECTORS, 4 if self.single else 8)
        require(needed, self.options.memory_limit)
        ends = lower, upper, problem.lo, problem.hi
        lower, upper, lo, hi = (moved(v, problem._home.space, A.space) for v in ends)
        blocks = A.space.blocks(A.shape[1])
        if self.single and not all(holds_float32(A.space, lo[b], hi[b]) for b in blocks):
            return None
        return Unscaled(
            A, Rows(lower, upper, None), lo, hi, self.tol, self.single, tally=self.tally
        )

    @property
    def can_widen(self) -> bool:
        """Whether there is room to go on in float64 from where a lean descent has ended."""
        return search_footprint(self.problem.shape, False) <= self.options.memory_limit

    def reserve(self, optimising: bool) -> None:
        """Set aside what any search holds. The rest of the limit is for the dearer stages."""
        limit = self.options.memory_limit
        shapes = self.operator.team.gathered(self.problem.shape)
        needed = max(search_footprint(shape, optimising) for shape in shapes)
        require(needed, limit)
        self.tally.spare_memory = limit - needed

    def build(self, optimising: bool = False) -> tuple[System, Array]:
        """Return the system of all the rows, and their norms."""
        options = self.options
        self.reserve(optimising)
        if isinstance(self.operator, SplitOperator):
            self.operator.find_norms()
        system, norms = build_system(self.problem, self.operator, self.tol, options.margin)
        self.single = system.single
        system.tally = self.tally
        system.presolves = options.presolve
        system.watched = options.callback is not None or options.max_iter is not None
        system.resumed = self.operator.team.anywhere(self.earlier is not None)
        return system, norms

    def without_norms(self) -> System:
        """Return a system that has only the operator and the bounds."""
        problem = self.problem
        space = self.space
        self.reserve(optimising=False)
        lo, hi = (
            space.asarray(moved(v, problem._home.space, space)) for v in (problem.lo, problem.hi)
        )
        self.single = self.single and holds_float32(space, lo, hi)
        nothing = Rows(None, None, None)
        return System(self.operator, nothing, lo, hi, self.tol, self.single, tally=self.tally)

    # The start.

    @cached_property
    def y0(self) -> Array | None:
        """The weights that an earlier answer gave the rows, if there are any."""
        y = self.earlier and self.earlier.weights(self.problem.shape[0], self.space)
        return None if self.operator.team.anywhere(y is None) else y

    def first_point(self) -> Array:
        """Return the caller's start on the host; without one, the middle of the bounds."""
        lo, hi, x0 = map(to_host, (self.problem.lo, self.problem.hi, self._x0))
        middle = np.where(np.isfinite(hi - lo), lo / 2 + hi / 2, 0.0)
        return np.clip(middle if self.options.x0 is None else x0, lo, hi)

    def unstarted(self, reason: Reason) -> Outcome:
        """Return the start as it stands. Before the row norms are known, it has no distance."""
        problem = self.problem
        home = problem._home.space
        with home.activate():
            x = home.clip(self._x0, problem.lo, problem.hi)
        return Outcome(
            reason, Checked(moved(x, home, self.space), math.inf, False), None, [math.inf]
        )

    # What the caller sees.

    def loop(self, kind: type[L], system: System, x: Array, state: StateOf = State) -> L:
        has_callback = self.options.callback is not None
        observe = self.observer(state) if has_callback or self._progress else None
        eager = self.operator.team.anywhere(has_callback)
        return kind(system, x, self.options.max_iter, observe, eager)

    def observer(self, state: StateOf = State) -> Callable[..., bool]:
        callback = self.options.callback
        progress = self._progress

        def observe(iteration: int, x: Array, distance: float, *ends: Any) -> bool:
            if progress is not None:
                progress.stage = self.tally.stage
                if ends[0] is None:
                    progress.update(iteration, distance)
                else:
                    progress.close_in(iteration, ends[0], ends[1], self.options.gap)
            if callback is None:
                return False
            return bool(callback(state(self.give_back(x, point=True), iteration, distance, *ends)))

        return observe

    def show_share(self, done: float) -> None:
        if self._progress is not None:
            self._progress.show(done, self.tally.stage)

    def give_back(self, vector: Array, point: bool = False) -> Array:
        """Return a vector in the caller's array type. A point has A's precision too."""
        return self.problem._home.give_back(vector, self.space, point and self.single)
