"""One call of a question: its backend, ranks, clock, callback and progress bar."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import numpy as np

from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.operators.matrix_free import MatrixFreeOperator
from linfeas_gpu._device.place.clock import Stop
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.log import Stretch, Tally
from linfeas_gpu._engine.loop import Loop, Outcome
from linfeas_gpu._engine.memory import footprint, require, search_footprint
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.unscaled import Unscaled
from linfeas_gpu._engine.verdict import Checked
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.shared.options import Options
from linfeas_gpu._questions.shared.prepare import build_system, holds_float32, moved, open_operator
from linfeas_gpu._questions.shared.start import earlier_of
from linfeas_gpu._ranks.group import Ranks, join
from linfeas_gpu._ranks.split import SplitOperator
from linfeas_gpu._records.problem import Borrowing, Problem
from linfeas_gpu._records.result import State
from linfeas_gpu._settings import SETTINGS
from linfeas_gpu._show.log import Printer
from linfeas_gpu._show.progress import Progress, wanted

L = TypeVar("L", bound=Loop)


class Session(contextlib.ExitStack):
    """Check arguments and `open` within `together`; then `start`, `build` and `loop`."""

    def __init__(self, comm: Any, verbose: Any = False) -> None:
        super().__init__()
        self.started = time.monotonic()
        self._group = join(self, comm)
        self.tally = Tally()
        self._verbose = Printer() if verbose is True else verbose
        self.tally.alone = self._group.size == 1
        self.backend = ""  # until `open` has checked the start
        self._progress: Progress | None = None
        self.remarks: list[str] = []  # to end the answer's message
        self.state: Callable[..., Any] = State  # what the callback is given
        self.bracket: Bracket | None = None  # of a question with an optimum

    def together(self) -> AbstractContextManager[object]:
        return self._group.together()

    def open(self, problem: Problem, options: Options, backend: str | None, x0: Any) -> None:
        """Put the matrix and the start on their backend. No rank waits for another here."""
        if self._verbose not in (None, False) and not callable(self._verbose):
            raise TypeError(f"verbose must be True, False or a function; got {self._verbose!r}")
        self.problem = problem
        self.options = options
        self.single = checks.is_single(problem.A)
        self._earlier = earlier = earlier_of(x0)
        self._has_start = x0 is not None
        home = problem._home
        x0 = problem._columns.aligned("x0", earlier.x if earlier else x0)
        with home.space.activate():
            n = problem.shape[1]
            self._x0 = (
                home.space.xp.broadcast_to(home.space.zero, (n,))
                if x0 is None
                else checks.finite_vector("x0", x0, n, home.space, "column")
            )
        self.backend = home.backend.name
        self.operator, self.backend = open_operator(
            self,
            problem.A,
            home,
            backend,
            self._group.local_rank,
            self.remarks,
            problem._kept,
            is_reused=not isinstance(problem, Borrowing),
        )
        self.local_operator = self.operator
        self.operator.is_frugal = options.memory_limit < math.inf
        self.operator.precision = max(self.operator.precision, problem._precision)
        self._space = self.operator.space
        self.x0 = moved(self._x0, home.space, self.operator.space)

    def start(
        self, settings: dict[str, object], progress: bool | None, exact_norms: bool = False
    ) -> None:
        """Join the ranks, whose `settings` must agree, and set the clock and the bar going."""
        options = self.options
        group = self._group
        if exact_norms:
            with self.together():
                self.operator.deadline = self.started + options.time_limit
                self.operator.require_exact_norms()
                self.operator.stop_watching()
        if isinstance(group, Ranks):
            group.require_alike(self._shared_settings(settings))
            self.operator = SplitOperator(self.operator, group)
        self.operator.deadline = self.started + options.time_limit
        if isinstance(self._verbose, Printer) and group.rank == 0:
            A = self.operator
            entries = None if checks.is_matrix_free(self.problem.A) else A.entries
            self._verbose.begin((A.total_rows, A.shape[1]), entries, self.backend, group.size)
        if self._verbose and not (group.rank and isinstance(self._verbose, Printer)):
            self.tally.listener = self._tell
        if group.rank == 0 and wanted(progress):
            self._progress = Progress(options.tol, forced=bool(progress))
            self.callback(self._progress.close)

    def _tell(self, stretch: Stretch) -> None:
        try:
            self._verbose(stretch)
        except BaseException as error:
            self.operator.halt(error)

    def _shared_settings(self, settings: dict[str, object]) -> dict[str, object]:
        problem = self.problem
        space = self.operator.space
        home = self.problem._home.space
        with self.together():
            return {
                "the number of variables n": problem.shape[1],
                "the precision of A": "float32" if checks.is_single(problem.A) else "float64",
                **settings,
                **{
                    name: getattr(self.options, name)
                    for name in ("tol", "margin", "max_iter", "memory_limit")
                },
                "the backend's read interval": space.read_interval,
                "bounds": np.r_[home.to_host(problem.lo), home.to_host(problem.hi)],
                "x0": space.to_host(self.x0),
            }

    @property
    def rank(self) -> int:
        return self._group.rank

    def seconds(self) -> float:
        return time.monotonic() - self.started

    def time_left(self) -> float:
        return max(0.0, self.started + self.options.time_limit - time.monotonic())

    @property
    def large_operator(self) -> MatrixFreeOperator | None:
        """This rank's operator, if on every rank it is known only by its products."""
        A = self.local_operator
        if self.operator.anywhere(not isinstance(A, MatrixFreeOperator)):
            return None
        assert isinstance(A, MatrixFreeOperator)
        return A if A.is_writable and self.operator.anywhere(A.is_large) else None

    def unscaled(self, lower: Array, upper: Array) -> Unscaled | None:
        """Return the system for a lean descent, unless A is stored, small or split."""
        A, problem = self.large_operator, self.problem
        if A is None or self.operator.is_split or not A.shape[0]:
            return None
        itemsize = 4 if self.single else 8
        require(
            footprint(A.shape, SETTINGS.memory.lean_vectors, itemsize), self.options.memory_limit
        )
        ends = lower, upper, problem.lo, problem.hi
        lower, upper, lo, hi = (moved(v, problem._home.space, A.space) for v in ends)
        blocks = A.space.blocks(A.shape[1])
        if self.single and not all(holds_float32(A.space, lo[b], hi[b]) for b in blocks):
            return None
        rows = Rows(lower, upper, None)
        return Unscaled(A, rows, lo, hi, self.options.tol, self.single, tally=self.tally)

    @property
    def has_proof(self) -> bool:
        """Whether the start brings multipliers, which are worth trying before any descent."""
        return self._earlier is not None and self._earlier.y is not None

    def first_point(self) -> Array:
        """Return the caller's start on the host; without one, the middle of the bounds."""
        lo, hi, x0 = map(to_host, (self.problem.lo, self.problem.hi, self._x0))
        middle = np.where(np.isfinite(hi - lo), lo / 2 + hi / 2, 0.0)
        return np.clip(x0 if self._has_start else middle, lo, hi)

    def widens(self, lean: Outcome) -> bool:
        """Tell whether the search goes on in float64 from where a lean descent has ended."""
        if lean.reason not in ("stalled", "rounding", "overflow"):
            return False
        if search_footprint(self.problem.shape, False) > self.options.memory_limit:
            lean.reason = "memory_limit"
            return False
        self.operator.deadline = self.started + self.options.time_limit
        if math.isfinite(lean.point.distance):
            self.x0 = lean.point.x
        return True

    def reserve(self, optimising: bool) -> None:
        """Set aside what any search holds. The rest of the limit is for the dearer stages."""
        limit = self.options.memory_limit
        shapes = self.operator.rank_team.gathered(self.problem.shape)
        needed = max(search_footprint(shape, optimising) for shape in shapes)
        require(needed, limit)
        self.tally.spare_memory = limit - needed

    def build(self, optimising: bool = False) -> System:
        options = self.options
        self.reserve(optimising)
        self.x0 = self.operator.space.asarray(self.x0)
        if isinstance(self.operator, SplitOperator):
            self.operator.find_norms()
        system, self.norms = build_system(self.problem, self.operator, options.tol, options.margin)
        self.single, system.tally = system.single, self.tally
        system.watched = options.callback is not None or options.max_iter is not None
        system.resumed = self.operator.anywhere(self._earlier is not None)
        #: The weights that an earlier answer gave the rows, if there are any.
        self.y0 = self._earlier and self._earlier.weights(self.problem.shape[0], system.space)
        if self.operator.anywhere(self.y0 is None):
            self.y0 = None
        return system

    def unstarted(self, cause: BaseException) -> Outcome:
        """Return the start as it stands. Before the row norms are known, it has no distance."""
        if not self.backend:
            raise cause
        problem = self.problem
        self._space = problem._home.space
        with self._space.activate():
            point = Checked(self._space.clip(self._x0, problem.lo, problem.hi), math.inf, False)
        reason = cause.args[0] if isinstance(cause, Stop) else "interrupted"
        return Outcome(reason, point, None, [math.inf])

    def loop(self, system: System, x: Array, kind: type[L]) -> L:
        watched = self.options.callback is not None
        observe = self.observe if watched or self._progress else None
        return kind(system, x, self.options.max_iter, observe, self.operator.anywhere(watched))

    def give_back(self, vector: Array, point: bool = False) -> Array:
        """Return a vector in the caller's array type. A point has A's precision too."""
        return self.problem._home.give_back(vector, self._space, point and self.single)

    def show_share(self, done: float) -> None:
        if self._progress is not None:
            self._progress.show(done, self.tally.stage)

    def observe(self, iteration: int, x: Array, distance: float) -> bool:
        bracket = self.bracket
        callback = self.options.callback
        ends = () if bracket is None else (bracket.value, bracket.proof.proved)
        if self._progress is not None:
            self._progress.stage = self.tally.stage
        if self._progress is not None and bracket is not None:
            self._progress.close_in(iteration, bracket.value, bracket.proof.proved, bracket.gap)
        elif self._progress is not None:
            self._progress.update(iteration, distance)
        return callback is not None and bool(
            callback(self.state(self.give_back(x, point=True), iteration, distance, *ends))
        )
