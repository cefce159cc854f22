"""The numbers that were tuned, with what each one trades. They are private.

None of them can make a verdict wrong: the verdict's own limits are in `_engine/verdict`. A number
stays beside its code if it follows from the arithmetic, a published method or the hardware, or if
halving and doubling it changed no case's work by a fifth in benchmarks/ablation.py.
Work is in seconds, as `Rates` price it.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Loop:
    patience: int = 2000  # Iterations with no improvement before a plain method has stalled.
    improvement: float = 0.999  # Nearer to 1, slower progress still counts as progress.


@dataclass(frozen=True)
class Sizes:
    small: int = 500_000  # Elements in a sweep, below which tidy answers beat cheap steps.
    fewest_sparse_entries: int = 400  # Below this, dense methods beat presolve.
    most_entries_per_line: int = 100  # Above this, sparse factors fill in and sweeps win.


@dataclass(frozen=True)
class Contradiction:
    big_m: float = 1e3  # A row norm from which the check is made at any price.


@dataclass(frozen=True)
class Scheduler:
    most_need: float = 16  # More trusts a bad forecast longer, and starves a modest stage.
    least_need: float = 0.5  # Less trusts a good forecast longer.
    stretch: float = 0.25  # Of a stage's work so far. More switches less, and reacts later.


@dataclass(frozen=True)
class Search:
    stagnant_gradient: float = 0.03  # Higher seeks certificates sooner, and more often in vain.
    second_thoughts: float = 4  # Times the work so far, spent on a point despite a slight proof.
    least_second_thoughts: float = 0.2  # The least work that is spent so.
    opening_descent: float = 2  # Times presolve's price. More spares easy models a presolve.


@dataclass(frozen=True)
class Descent:
    pairs: int = 6  # Of L-BFGS. More saves sweeps, and costs two n-vectors each.
    window: int = 6  # Sweeps between forecasts. Over fewer, one poor step passes for a trend.
    settling_steps: int = 40  # More gives a certificate a better point, and delays it.
    least_settling: float = 0.01  # The work that settling may add in any case.
    insets: tuple[float, ...] = (2.0, 50.0)  # In roundings of a row's sum: surer, but needing room.
    equilibrated_sweeps: int = 90  # The usual length of equilibrated descent.
    equilibrated_overdue_factor: float = 8  # Its forecast past that, in its work so far.
    copy_spread: float = 1  # Of log column norms. Less looks into a copy more often, in vain.
    equilibrated_after: int = 60  # Sweeps by which well scaled problems are mostly solved.


@dataclass(frozen=True)
class HeadStart:
    most_blocks: int = 16  # More gives more steps in a pass, and noisier ones.
    fewest_blocks: int = 4  # With fewer, L-BFGS does as well.
    least_block_entries: int = 400_000  # Smaller blocks spend their time on calls.
    relaxation: float = 1.25  # More lands deeper inside, and overshoots sooner.
    extra_relaxation: float = 0.3  # Added for blocks with few rows, which see part of the error.
    worthwhile_fall: float = 4  # About that of f in an L-BFGS step, which a pass must beat.


@dataclass(frozen=True)
class WorkingSet:
    reach: float = 3.0  # In typical violations. More keeps more rows, and is surprised less.
    budget: float = 4  # Sweeps of the wider set that a narrower one may cost before a check.
    gain: float = 1e-4  # Once f has fallen this far, rows outside probably matter more.


@dataclass(frozen=True)
class Equilibration:
    uneven: float = 0.2  # The spread from which scaling is worth its sweeps.
    geometric_rounds: int = 15  # Two products each, for the units of a copy.
    wild_powers: float = 3  # The spread of their logarithms to base 2, from which a copy pays.
    ruiz_rounds: int = 2  # More evens the norms, and weakens Pock and Chambolle's scaling.
    power_steps: int = 12  # More gives a surer norm, at a sweep each.
    safety: float = 1.12  # On that norm: shorter steps, and fewer restarts for instability.
    long_rows: float = 0.6  # The power by which a long row, such as a budget, gains weight.


@dataclass(frozen=True)
class Certificates:
    cuts: tuple[float, ...] = (1e-3, 1e-6, 1e-9, 1e-13, 0.0)  # A sweep each, for fewer rows.
    first_cuts: tuple[float, ...] = (1e-14, 1e-8, 1e-5)  # Of successive polishes: bolder, rougher.
    bound_cuts: tuple[float, ...] = (1e-12, 1e-9, 1e-6)  # Tried on multipliers before a polish.
    polishing_rounds: int = 8  # A factorisation each.
    stiffness: float = 1e6  # More leaves less of A^T y in a round, and conditions it worse.
    final_stiffness: float = 2e7  # Once little is left. Past 1e8, factorisations fail.
    stationary: float = 1e-3  # Higher polishes violations sooner, and fails more often.
    thinning_cuts: tuple[float, ...] = (0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4)  # A polish each.


@dataclass(frozen=True)
class Reordering:
    fewest_columns: int = 150_000  # With fewer, x stays in the cache in any order.
    scattered: float = 0.88  # Of the look-ups. Less also tries graphs with hubs, in vain.


@dataclass(frozen=True)
class NewtonSystems:
    sweeps_per_step: int = 15  # What a step costs beside its factorisation.
    most_correctors: int = 2  # More lengthens a step, at a solve each.
    iterative_accuracy: float = 1e-2  # Tighter takes whole runs of conjugate gradients.
    most_iterative_refinements: int = 2  # Each is a whole run of conjugate gradients.


@dataclass(frozen=True)
class InteriorPoint:
    proximal_radius: float = 3  # In typical lengths. Less steadies free variables, and slows them.
    fraction_to_boundary: float = 0.999  # Nearer to 1 converges sooner, and loses centrality.
    geometric_rounds: int = 6  # Two products each, for the units of Mehrotra's start.
    jam_steps: int = 4  # In which the residuals must halve. Fewer widens sooner, and in vain.
    scaling_rounds: int = 3  # Two sweeps each, for a better balanced start.
    row_caps: tuple[float, ...] = (1e10, 1e9, 3e7, 1e6, 1e4)  # Lower factors safely, and roughly.
    patience: int = 20  # Steps in which some error must halve.
    usual_steps: int = 25  # The forecast. Less lets the method in sooner.
    favour: float = 4  # On a model, if it is brief. More wastes less there, and more elsewhere.
    brief_sweeps: float = 1000  # The sweeps whose work counts as brief.
    iterative_step_factor: float = 4  # Runs of conjugate gradients in a step, with refinement.
    #: Each attempt's slacks and duals. Larger ones are surer, and take more steps.
    starts_for_an_optimum: tuple[tuple[float, float], ...] = ((1, 1), (100, 100), (0.01, 1e4))
    slacks_for_a_solution: tuple[float, ...] = (1, 0, 100, 0)  # Each attempt's initial slack.
    budget_length: float = 10  # In mean rows. Less minimises more rows that are no budget.
    warm_slack: float = 1e-3  # Of the largest violation. Less keeps more of an earlier answer.


@dataclass(frozen=True)
class Extractors:
    polishes_per_skip: int = 3  # Fewer backs off faster after failed polishes.
    divergence: float = 1e5  # Growth of the value that suggests a ray.


@dataclass(frozen=True)
class DecidingRows:
    growth: float = 0.15  # Of the block, that may join at once: fewer rounds, larger blocks.
    least_growth: int = 60  # Rows that may join at once in any case.
    outside_curvature: float = 0.3  # More violates fewer outside rows, with shorter steps.
    steps_for_a_solution: int = 18  # The forecast. Less lets the method in sooner.
    sweeps_from_afar: int = 150  # More gives a smaller block, later.
    sweeps_from_an_answer: int = 40  # That wait, for a resumed solve.
    fewest_rows: int = 100  # Added to every first block.
    first_duals: float = 0.1  # Smaller keeps nearer to the start, and less central.
    first_slack: float = 3  # In typical violations. More is more central, and further away.


@dataclass(frozen=True)
class PrimalDual:
    steps_per_check: int = 48  # More reads the device less, and restarts later.


@dataclass(frozen=True)
class AugmentedLagrangian:
    inner_steps: int = 30  # More solves each subproblem better, for fewer updates.
    inner_tolerance: float = 0.03  # The part of the gradient that ends a subproblem sooner.
    first_penalty: float = 10  # Higher meets the rows sooner, and conditions the descent worse.
    first_shift_penalty: float = 3  # That factor, where rows may shift.
    lopsided: float = 10  # How much dearer a violation is to a repair than a typical dual says.
    increase: float = 3  # Of the penalty: faster, and more likely to overshoot.
    curvature_shift: float = 0.3  # Of the mean, allowed for rows that a step will make active.
    rows_per_active: float = 2.5  # In the copy: dearer sweeps, and fewer wasted subproblems.
    fewest_rows: int = 200  # Added to every copy.
    memory: int = 8  # Updates for which a row stays in the copy after it was active.
    largest_share: float = 0.35  # Of the rows. With more, a copy saves too little.
    noticed_share: float = 0.1  # Of the penalty, outside the copy, that voids a subproblem.
    updates_for_a_trend: int = 4  # Fewer forecasts sooner, from more noise.
    mean_over: float = 8  # Updates in a repair's running mean: steadier, and more behind.


@dataclass(frozen=True)
class SideSolves:
    least_sweeps: int = 300  # That a solve on the side may cost in any case.
    least_work: float = 0.5  # The work that it may cost in any case.
    work_between_estimates: float = 1.5  # Times the work. Less solves sooner, and more briefly.
    retreats: tuple[float, ...] = (0.0, 0.1, 0.0, 0.3, 0.0, 0.5, 0.0)  # Further back is easier.
    level_sweeps: int = 30  # The least stretch of a solve at a level.


@dataclass(frozen=True)
class Fitting:
    orthogonal_entries: int = 2**21  # Up to this, a kept basis buys exact termination.


@dataclass(frozen=True)
class Quotas:
    ramps: tuple[int, ...] = (3, 12, 1, 30)  # Turns of each attempt. Slower sees better.
    patience: int = 8  # Turns in which f must fall to the next part of itself.
    gain: float = 0.8  # Lower gives up an attempt sooner.
    settled_share: float = 0.02  # Of the rows let off. If no more change, a full solve is tried.


@dataclass(frozen=True)
class Batches:
    most_variables: int = 500  # For direct projections, which cost their cube in each case.


@dataclass(frozen=True)
class RowGeneration:
    trial_rows: int = 32  # Fetched in any case, before it may give way.
    fall_per_doubling: float = 0.25  # Of the violated rows, each time that those fetched double.
    most_lazy_rounds: int = 1000  # More lets a function with endless rows run longer.
    probe_reach: float = 100  # Times what would prove a margin. More helps beside a flat wall.


@dataclass(frozen=True)
class DualAscent:
    """A projection onto lazy rows, of which many are active."""

    fewest_rows: int = 1000  # With fewer, each round is solved in full, and the answer is exact.
    relaxation: float = 1.7  # Of Hildreth's step, below 2.
    least_passes: int = 3  # Between two calls of the function.
    passes_per_call: float = 2  # Their time, beside that of asking and of changing the rows.
    settled: float = 0.05  # If the kept rows are missed by less, beside new ones, it asks sooner.
    inset: float = 0.4  # Of the gap, that aiming inside the rows may cost.
    between_checks: float = 1.5  # Times the time so far. Less gives true points more often.
    first_trial: int = 6000  # Passes, after which, and at each doubling, a full round is tried.
    trial: float = 0.5  # Of the time so far, that such a round may take.


@dataclass(frozen=True)
class Lean:
    host_block: int = 2**16  # Numbers worked on at once. They stay in the cache.
    device_block: int = 2**22  # More launches fewer kernels, with larger temporaries.


@dataclass(frozen=True)
class Memory:
    """What stages hold, as measured. Too little overruns a limit; too much wastes a stage."""

    search_vectors: tuple[int, int] = (36, 16)  # Of n and of p, for the descent and the verdict.
    optimum_vectors: tuple[int, int] = (56, 36)  # Those, with the method of multipliers.
    newton_vectors: int = 70  # Of n + p, for an interior-point step.
    bytes_to_presolve: int = 160  # For each entry, with the smaller system.
    bytes_to_analyse: int = 90  # For each entry, to order a sparse factorisation.
    sliced_from: int = 2**16  # Variables from which ranks share the history, at three more calls.


@dataclass(frozen=True)
class Highs:
    many_ends: int = 16  # From so many it goes first. In between, it gets those that we leave.
    trial_iterations: int = 2000  # Of our own stages on an end, before it is left to HiGHS.
    most_entries: int = 3_000_000  # With more, our own stages beat the simplex method.
    ends_per_child: int = 400  # Fewer starts another process sooner, which takes a while.
    least_seconds: float = 0.05  # With the next, what a simplex solve should take.
    pivot: float = 2e-9  # For each entry, in a pivot.
    overdue: float = 4  # Times that, which our own stages get first.
    nearly_whole: float = 0.1  # Such a value is first tried as whole. More fails more often.
    rounding_nodes: int = 20  # For that try.
    endless_nodes: int = 5000  # Where a whole variable has no bound. More decides more, later.
    bytes_per_entry: int = 200  # For our copies of the matrix, and HiGHS's own.


@dataclass(frozen=True)
class Mends:
    price_of_others: float = 2  # Of rows that barely move. More leaves less noise, in more steps.
    trifles: tuple[float, ...] = (1e-4, 1e-7)  # Of the largest move. Each costs a solve.
    conflict_share: float = 0.05  # Of the rows, past which conflicts are no small problem.
    least_shrinking: float = 4.0  # The work that `verify` spends on finding a smaller one.


@dataclass(frozen=True)
class Blame:
    """How `explain` picks the likely mistake, and how long it looks for mends."""

    budget_length: float = 10  # Times the usual row's entries, which a budget has at least.
    rounds_per_kind: int = 2  # A solve each, before all the ends of a kind are relaxed at once.
    alternatives: int = 3  # For each conflict. Each costs a repair.
    least_patience: float = 12.0  # Seconds in all, before any mend is given up.


@dataclass(frozen=True)
class Auto:
    """The work of an easy solve. If that repays an upload, ``backend="auto"`` moves a problem."""

    passes: float = 1  # Over A. Screening keeps an easy solve to about the price of one.
    iterations: int = 10  # More moves sparse problems sooner.
    launches: int = 1500  # With the next, what any solve costs on a device.
    waits: int = 60


@dataclass(frozen=True)
class Settings:
    auto: Auto = Auto()
    loop: Loop = Loop()
    sizes: Sizes = Sizes()
    contradiction: Contradiction = Contradiction()
    scheduler: Scheduler = Scheduler()
    search: Search = Search()
    descent: Descent = Descent()
    head_start: HeadStart = HeadStart()
    working_set: WorkingSet = WorkingSet()
    equilibration: Equilibration = Equilibration()
    certificates: Certificates = Certificates()
    reordering: Reordering = Reordering()
    newton_systems: NewtonSystems = NewtonSystems()
    interior_point: InteriorPoint = InteriorPoint()
    extractors: Extractors = Extractors()
    deciding_rows: DecidingRows = DecidingRows()
    primal_dual: PrimalDual = PrimalDual()
    augmented_lagrangian: AugmentedLagrangian = AugmentedLagrangian()
    side_solves: SideSolves = SideSolves()
    fitting: Fitting = Fitting()
    quotas: Quotas = Quotas()
    batches: Batches = Batches()
    row_generation: RowGeneration = RowGeneration()
    lean: Lean = Lean()
    highs: Highs = Highs()
    mends: Mends = Mends()
    blame: Blame = Blame()
    dual_ascent: DualAscent = DualAscent()
    memory: Memory = Memory()


SETTINGS = Settings()
