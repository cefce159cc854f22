"""The numbers that were tuned, with what each one trades. They are private.

None of them can make a verdict wrong. The verdict's own limits are in `_engine/verdict`, and
numbers that follow from the arithmetic, or from a published method, stay beside their formulas.
Work is in seconds, as `Rates` price it.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Loop:
    most_iterations: int = 200_000  # More lets a slow method finish, and a hopeless one run on.
    patience: int = 2000  # Iterations with no improvement before a plain method has stalled.
    improvement: float = 0.999  # Nearer to 1, slower progress still counts as progress.
    longest_path: int = 2000  # Points kept for a plot in the plane, against memory.


@dataclass(frozen=True)
class Bracket:
    rounding: float = 1e-7  # Of a bound's terms. More lets tol close a wider gap early.
    exact_gap: float = 1e-10  # Below this relative gap, no stage is asked to refine.
    leeway: float = 0.01  # Of the gap, that a later and truer point may give up.


@dataclass(frozen=True)
class Sizes:
    small: int = 500_000  # Elements in a sweep, below which tidy answers beat cheap steps.
    fewest_sparse_entries: int = 400  # Below this, dense methods beat presolve.
    most_entries_per_line: int = 100  # Above this, sparse factors fill in and sweeps win.


@dataclass(frozen=True)
class Contradiction:
    rounds: int = 12  # Of propagation after a point passes. More sees longer chains of gates.
    most_undone: int = 2000  # Implications traced back for a certificate, against time.
    share_of_work: float = 0.1  # What the check may add to a solve.
    unnoticed_work: float = 0.02  # What it may cost in any case.
    big_m: float = 1e3  # A row norm from which the check is made at any price.
    most_gathered: int = 1_000_000  # Entries that MPI ranks may gather for it.


@dataclass(frozen=True)
class Scheduler:
    most_need: float = 16  # More trusts a bad forecast longer, and starves a modest stage.
    least_need: float = 0.5  # Less trusts a good forecast longer.
    stretch: float = 0.25  # Of a stage's work so far. More switches less, and reacts later.


@dataclass(frozen=True)
class Search:
    stagnant_contraction: float = 0.8  # Lower seeks certificates sooner, and more often in vain.
    stagnant_gradient: float = 0.03  # Higher seeks certificates sooner, and more often in vain.
    largest_dense_copy: int = 2**23  # Positions copied for exact Newton steps, against memory.
    slight_gap: float = 1e-2  # Of tol. A certificate with less is taken for rounded data.
    second_thoughts: float = 4  # Times the work so far, spent on a point despite such a one.
    least_second_thoughts: float = 0.2  # The least work that is spent so.
    opening_descent: float = 2  # Times presolve's price. More spares easy models a presolve.
    opening_active_set: float = 0.05  # Work that an exact vertex is worth, at once.


@dataclass(frozen=True)
class Descent:
    pairs: int = 6  # Of L-BFGS. More saves sweeps, and costs two n-vectors each.
    line_search_trials: int = 12  # More rescues a poor direction; fewer forgets the pairs sooner.
    window: int = 6  # Sweeps between forecasts. Over fewer, one poor step passes for a trend.
    whitening_contraction: float = 0.01  # With more of f left by a window, whitening is tried.
    stuck_contraction: float = 0.95  # With more left by a long window, the descent ends.
    long_window: int = 200  # More gives a crawling descent longer.
    settling_steps: int = 40  # More gives a certificate a better point, and delays it.
    settling_share: float = 0.04  # Of the work so far, that settling may add.
    least_settling: float = 0.01  # The work that it may add in any case.
    settled_contraction: float = 0.9999  # A settling step that leaves more of f is the last.
    whitening_rows: int = 10  # Sampled for each variable: a better metric, at a dearer Gram matrix.
    insets: tuple[float, ...] = (2.0, 50.0)  # In roundings of a row's sum: surer, but needing room.
    inset_window: int = 20  # Steps in which f must halve on the narrower rows.
    inset_steps: int = 400  # The most on each inset.
    inset_runs: int = 4  # More tries again from each much better point.
    equilibration_rounds: int = 30  # Two sweeps each, for more even columns.
    equilibrated_window: int = 15  # Steps at first, in which f must halve in the new units.
    equilibrated_sweeps: int = 90  # Its usual length. Less lets it in sooner.
    equilibrated_overdue: int = 200  # Sweeps, after which that forecast is given up.
    equilibrated_overdue_factor: float = 8  # Its forecast then, in its work so far.
    copy_overdue_factor: float = (
        2  # That, on a rescaled copy. Less gives the copy more of the work.
    )
    copy_spread: float = 1  # Of log column norms. Less looks into a copy more often, in vain.
    most_copied_bytes: float = 2**30  # For that copy and its making.
    equilibrated_after: int = 60  # Sweeps by which well scaled problems are mostly solved.


@dataclass(frozen=True)
class HeadStart:
    most_blocks: int = 16  # More gives more steps in a pass, and noisier ones.
    fewest_blocks: int = 4  # With fewer, L-BFGS does as well.
    least_block_entries: int = 400_000  # Smaller blocks spend their time on calls.
    relaxation: float = 1.25  # More lands deeper inside, and overshoots sooner.
    extra_relaxation: float = 0.3  # Added for blocks with few rows, which see part of the error.
    worthwhile_fall: float = 4  # About that of f in an L-BFGS step, which a pass must beat.
    most_passes: int = 6  # More delays the working set.
    few_violated: float = 0.03  # Below this share of the rows, a working set is quicker.


@dataclass(frozen=True)
class WorkingSet:
    reach: float = 3.0  # In typical violations. More keeps more rows, and is surprised less.
    largest_part: float = 0.6  # Of the rows in use, for a narrower set to pay for itself.
    cheap_share: float = 0.03  # Below this, fewer rows save next to nothing.
    budget: float = 4  # Sweeps of the wider set that a narrower one may cost before a check.
    most_sweeps: int = 40  # On one set. More risks solving the wrong rows.
    gain: float = 1e-4  # Once f has fallen this far, rows outside probably matter more.


@dataclass(frozen=True)
class Equilibration:
    even: float = 0.02  # The spread of log column norms at which scaling stops.
    uneven: float = 0.2  # The spread from which scaling is worth its sweeps.
    wild: float = 0.5  # The spread above which slow rounds still go on.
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
    least_leeway: float = 1e-3  # Of a multiplier at its price. Less conditions a polish worse.
    polishing_rounds: int = 8  # A factorisation each.
    stiffness: float = 1e6  # More leaves less of A^T y in a round, and conditions it worse.
    tiny_leftover: float = 1e-6  # Higher stiffens sooner, while rows may still have to go.
    final_stiffness: float = 2e7  # The stiffness from then on. Past 1e8, factorisations fail.
    overshoot: float = (
        2  # Times the leftover. More is surer to clear it, and costs more of the gap.
    )
    stationary: float = 1e-3  # Higher polishes violations sooner, and fails more often.
    least_polishing_work: float = 0.05  # What such a polish may cost in any case.
    tilt_price: float = 0.7  # Of the gap, given up for room in A^T y.
    tilt_floor: float = 0.2  # The tilt of a column outside the violated rows, beside a typical one.
    tilt_shift: float = 0.3  # Of the mean curvature, allowed for rows that a step will violate.
    tilt_first_round: int = 50  # Steps before the tilt is chosen again.
    tilt_steps_per_check: int = 5  # Fewer sees a proof sooner, at a read each.
    tilt_usual_sweeps: int = 1000  # Its usual length. Less lets it in sooner.
    tilt_most_steps: int = 5000  # In one round.
    readable_rows: int = 20  # A certificate with no more is not thinned.
    thinning_cuts: tuple[float, ...] = (0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4)  # A polish each.
    thinning_share: float = 0.3  # Of the work so far, that a smaller conflict is worth.


@dataclass(frozen=True)
class Propagation:
    first_products: int = 40  # What setting up and the first rounds cost.
    short_row: int = 10  # Entries. Longer rows are less likely to imply a bound.
    lively_share: float = 0.01  # Of the variables. While more move, a forecast is made.
    most_rounds: int = 2000  # The longest chain that it can follow.


@dataclass(frozen=True)
class Presolve:
    most_passes: int = 30  # More follows longer chains of reductions.
    worth_another_pass: float = 0.97  # The part of the entries that a pass may leave.
    worth_a_copy: float = 0.9  # The part of the entries, rows or columns that may be left.
    smallest_pivot: float = 1e-3  # Lower substitutes more, and magnifies errors.
    refresh: float = 0.05  # Work between turning the point back, which an interrupt may lose.


@dataclass(frozen=True)
class Reordering:
    fewest_columns: int = 150_000  # With fewer, x stays in the cache in any order.
    most_entries_per_line: int = 4  # More tries more matrices that no order helps.
    scattered: float = 0.88  # Of the look-ups. Less also tries graphs with hubs, in vain.
    long_row: float = 20  # In mean rows. More lets a few long rows blur the order.


@dataclass(frozen=True)
class NewtonSystems:
    sweeps_per_step: int = 15  # What a step costs beside its factorisation.
    most_correctors: int = 2  # More lengthens a step, at a solve each.
    sweeps_per_corrector: float = 12  # A factorisation that costs this earns one.
    accuracy: float = 1e-3  # Tighter takes more refinement, and rarely saves a step.
    exact_accuracy: float = 1e-9  # That of a solve on which a certificate depends.
    iterative_accuracy: float = 1e-2  # Tighter takes whole runs of conjugate gradients.
    single_precision_accuracy: float = 1e-3  # Tighter loses what float32 factors save.
    useless_accuracy: float = 0.1  # A worse solve counts as a breakdown.
    most_refinements: int = 8  # More rescues worse factors, at a sweep and a solve each.
    most_iterative_refinements: int = 2  # Each is a whole run of conjugate gradients.
    laborious_refinements: int = 5  # From so many on, float64 factors are cheaper.


@dataclass(frozen=True)
class ConjugateGradients:
    most_steps: int = 1000  # More solves harder systems, in longer stretches.
    steps_per_check: int = 10  # Fewer stops sooner, and reads the device more.
    reduction: float = 1e-8  # Of the residual. Looser leaves more to refinement.
    orthogonal_order: int = 1000  # Up to this, a kept basis buys exact termination.


@dataclass(frozen=True)
class InteriorPoint:
    centrality_band: float = 10  # Narrower keeps products more even, with larger corrections.
    proximal_radius: float = 3  # In typical lengths. Less steadies free variables, and slows them.
    radius_after_breakdown: float = 0.03  # Times the radius. Less factors better, and moves less.
    late_infeasibility: float = 1e-6  # From here that applies. Higher slows x on its way.
    fraction_to_boundary: float = 0.999  # Nearer to 1 converges sooner, and loses centrality.
    careful_fraction: float = 0.95  # That, from Mehrotra's start. Nearer to 1 jams more often.
    equation_weight: float = 1e4  # In that start. More meets equations better, and factors worse.
    starting_band: float = 1e3  # Round mu, for its products. Narrower forgets more of the cost.
    most_sigma: float = 0.3  # From that start. Lower presses on after short steps, and jams sooner.
    geometric_rounds: int = 6  # Two products each, for the units of that start.
    jam_steps: int = 4  # In which the residuals must halve. Fewer widens sooner, and in vain.
    past_jamming: float = 1e-4  # Of the residuals. With less left, a fresh start loses too much.
    most_widenings: int = 3  # More helps a start that was far too small, and delays a stall.
    wider_slacks: float = 3  # Times a typical one. More is surer, and takes more steps.
    wider_duals: float = 10  # Times a typical one. More is surer, and takes more steps.
    firm_cap: float = 1e6  # On rows that seem dependent. Lower needs less refinement.
    far_gap: float = 1e-4  # Down to this, that cap may be used. Lower risks a rough ending.
    held_radius: float = 100  # Times the proximal radius, for a variable with a bound and a cost.
    t_regularisation: float = 1e-2  # More keeps an unbounded t tame, and slows a bounded one.
    least_centring_root: float = 0.03  # Lower aims further, and jams more often.
    scaling_rounds: int = 3  # Two sweeps each, for a better balanced start.
    settled_gap: float = 0.01  # Below this, multipliers are tried as a certificate in any case.
    row_caps: tuple[float, ...] = (1e10, 1e9, 3e7, 1e6, 1e4)  # Lower factors safely, and roughly.
    new_row_slack: float = 3  # In typical slacks. More disturbs the path less, and lags more.
    long_step: float = 0.8  # A longer step is not worth a corrector.
    aim_factor: float = 1.3  # With the next, how much longer a step a corrector aims at.
    aim_increase: float = 0.2  # Bolder aims gain more, and fail more often.
    least_corrector_gain: float = 1.02  # A corrector that gains less is dropped.
    patience: int = 20  # Steps in which some error must halve.
    patience_when_converged: int = 2  # Steps that are allowed once the gap is rounding.
    most_steps: int = 150  # More finishes a crawl; fewer restarts sooner.
    usual_steps: int = 25  # The forecast. Less lets the method in sooner.
    favour: float = 4  # On a model, if it is brief. More wastes less there, and more elsewhere.
    brief: float = 0.05  # The work that counts as brief.
    brief_sweeps: float = 1000  # That, on a large model.
    iterative_step_factor: float = 4  # Runs of conjugate gradients in a step, with refinement.
    #: Each attempt's slacks and duals. Larger ones are surer, and take more steps.
    starts_for_an_optimum: tuple[tuple[float, float], ...] = ((1, 1), (100, 100), (0.01, 1e4))
    slacks_for_a_solution: tuple[float, ...] = (1, 0, 100, 0)  # Each attempt's initial slack.
    small_duals: float = 1e-6  # Smaller heads for the rows sooner, and settles later.
    budget_length: float = 10  # In mean rows. Less minimises more rows that are no budget.
    tiny_duals: float = 1e-14  # Those of an attempt that never settles.
    warm_slack: float = 1e-3  # Of the largest violation. Less keeps more of an earlier answer.


@dataclass(frozen=True)
class Extractors:
    dual_growth: float = 1e3  # Lower tries growing duals as a certificate sooner.
    settling_gap: float = 0.3  # Higher tries settling duals sooner, at a sweep each.
    polishable_leftover: float = 0.1  # Higher polishes sooner, and fails more often.
    polishes_per_skip: int = 3  # Fewer backs off faster after failed polishes.
    tidy_gap: float = 1e-10  # Cheap steps go on to this, where rows that need not move stop.
    part_of_gap: float = 0.3  # Of the gap asked for, at which dear steps are polished.
    projection_gap: float = 1e-6  # At this a projection's active rows can be told apart.
    tie_gap: float = 1e-5  # Times the tidy gap, so that slightly different prices settle ties.
    divergence: float = 1e5  # Growth of the value that suggests a ray.
    least_size: float = 1e-6  # Of a bound's terms, which stands for an optimum of zero.
    polishable_infeasibility: float = 1e-3  # Higher polishes sooner, and fails more often.
    milestone_fall: float = 100  # Of the gap, between steps kept to fall back on. Less keeps more.
    fall_between_polishes: float = 5  # Of the gap. Less polishes more often.


@dataclass(frozen=True)
class DecidingRows:
    largest_share: float = 0.4  # Of the rows. With more, all of them cost little extra.
    largest_dense_copy: int = 2**26  # Positions revealed of a matrix that is not stored.
    usual_growth: float = 1.3  # Of a block, allowed for before it is begun.
    noticed_share: float = 0.2  # Of f, in rows outside, at which they join.
    growth: float = 0.15  # Of the block, that may join at once: fewer rounds, larger blocks.
    least_growth: int = 60  # Rows that may join at once in any case.
    outside_curvature: float = 0.3  # More violates fewer outside rows, with shorter steps.
    most_push: float = 10  # In slacks, by which leaving the bounds may move a row.
    steps_for_a_solution: int = 18  # The forecast. Less lets the method in sooner.
    steps_for_an_optimum: int = 40  # The forecast, and the steps for which a block may grow.
    first_steps: int = 3  # The least stretch that is worth its set-up.
    sweeps_from_afar: int = 150  # More gives a smaller block, later.
    sweeps_from_an_answer: int = 40  # That wait, for a resumed solve.
    rows_per_violation: float = 2.5  # More makes dearer steps, and fewer that must grow.
    rows_per_multiplier: float = 1.5  # That ratio, for an optimum.
    fewest_rows: int = 100  # Added to every first block.
    first_duals: float = 0.1  # Smaller keeps nearer to the start, and less central.
    first_slack: float = 3  # In typical violations. More is more central, and further away.


@dataclass(frozen=True)
class ActiveSet:
    most_variables: int = 400  # Its steps cost their cube.
    most_positions: int = 400_000  # Of the dense copy.
    most_fit_flops: float = 3e8  # A direct fit that costs more is left to iterations.
    rounding_trials: int = 300  # More finds a float32 point more often.
    gauss_newton_positions: int = 200  # Above this, arithmetic outweighs the calls that it saves.
    gauss_newton_variables: int = 20  # Its steps invert a matrix of this order.
    gauss_newton_steps: int = 12  # More wastes longer where it cycles.


@dataclass(frozen=True)
class PrimalDual:
    steps_per_check: int = 48  # More reads the device less, and restarts later.
    sufficient_decay: float = 0.2  # A restart comes when the error has fallen to this part,
    necessary_decay: float = 0.8  # or to this part and rises again,
    artificial_restart: float = 0.45  # or after this part of all the steps. Higher restarts less.
    step_margin: float = 0.97  # Of the longest stable step, once that is known.
    usual_steps: int = 3000  # The forecast. Less lets the method in sooner.
    patience: int = 200  # Checks in which the error must halve, beyond four times those so far.


@dataclass(frozen=True)
class AugmentedLagrangian:
    inner_steps: int = 30  # More solves each subproblem better, for fewer updates.
    inner_tolerance: float = 0.03  # The part of the gradient that ends a subproblem sooner.
    first_penalty: float = 10  # Higher meets the rows sooner, and conditions the descent worse.
    first_shift_penalty: float = 3  # That factor, where rows may shift.
    keeping_up: float = 0.3  # A subproblem that leaves less of its gradient bears more penalty.
    lagging: float = 1.0  # One that leaves more needs less.
    lopsided: float = 10  # How much dearer a violation is to a repair than a typical dual says.
    increase: float = 3  # Of the penalty: faster, and more likely to overshoot.
    decrease: float = 0.7  # Of the penalty: lower backs off faster.
    curvature_shift: float = 0.3  # Of the mean, allowed for rows that a step will make active.
    rows_per_active: float = 2.5  # In the copy: dearer sweeps, and fewer wasted subproblems.
    fewest_rows: int = 200  # Added to every copy.
    memory: int = 8  # Updates for which a row stays in the copy after it was active.
    largest_share: float = 0.35  # Of the rows. With more, a copy saves too little.
    noticed_share: float = 0.1  # Of the penalty, outside the copy, that voids a subproblem.
    usual_sweeps: int = 100  # The forecast. Less lets the method in sooner.
    patience: int = 2000  # Steps in which the bracket must shrink by a tenth.
    updates_for_a_trend: int = 4  # Fewer forecasts sooner, from more noise.
    mean_over: float = 8  # Updates in a repair's running mean: steadier, and more behind.


@dataclass(frozen=True)
class SideSolves:
    least_sweeps: int = 300  # That a solve on the side may cost in any case.
    least_work: float = 0.5  # The work that it may cost in any case.
    work_between_estimates: float = 1.5  # Times the work. Less solves sooner, and more briefly.
    narrow_bracket: float = 10  # In gaps. Within it, a solve just short of the bound is tried.
    retreats: tuple[float, ...] = (0.0, 0.1, 0.0, 0.3, 0.0, 0.5, 0.0)  # Further back is easier.
    retreat_from_estimate: float = 0.3  # Further back is easier, and gains less.
    ray_polishes: int = 6  # A factorisation each.
    level_sweeps: int = 30  # The least stretch of a solve at a level.
    most_levels: int = 60  # Enough for bisection to reach rounding.


@dataclass(frozen=True)
class Fitting:
    orthogonal_entries: int = 2**21  # Up to this, a kept basis buys exact termination.
    uneven_columns: float = 100  # The ratio of column norms from which scaling pays.
    largest_rank_test: int = 1500  # Columns. The test costs their cube.


@dataclass(frozen=True)
class Superiorization:
    #: The violation that the measure's pull causes, beside a typical slack, and the steps.
    #: More of either gives a lower measure, and a longer way back to the rows.
    rounds: tuple[tuple[float, int], ...] = ((0.3, 30), (0.06, 25), (0.012, 15))
    smoothing: float = 0.01  # Of a typical variable. More descends faster, on a rounder measure.


@dataclass(frozen=True)
class Quotas:
    ramps: tuple[int, ...] = (3, 12, 1, 30)  # Turns of each attempt. Slower sees better.
    sweeps_per_turn: int = 25  # More judges better which rows to let off.
    patience: int = 8  # Turns in which f must fall to the next part of itself.
    gain: float = 0.8  # Lower gives up an attempt sooner.
    settled_share: float = 0.02  # Of the rows let off. If no more change, a full solve is tried.


@dataclass(frozen=True)
class Batches:
    most_newton_steps: int = 40  # Cases that need more go to the single question.
    most_variables: int = 500  # For direct projections, which cost their cube in each case.
    most_positions: int = 2_000_000  # Of the dense copy that they need.
    pairs: int = 4  # Of L-BFGS. More saves sweeps, and shrinks a chunk.
    window: int = 40  # Steps in which a case's f must fall to the next part of itself.
    stuck_contraction: float = 0.7  # Lower hands a case to the single question sooner.


@dataclass(frozen=True)
class RowGeneration:
    rows_per_variable: int = 50  # From this, an operator is tall. Fewer tries it more, in vain.
    fewest_rows: int = 10_000  # With fewer, all of them are as quick as a few rounds.
    rows_per_round: int = 4  # A product each. More saves sweeps, and fetches more near copies.
    samples_per_block: int = 6  # Violated rows noted in each block, to choose among.
    trial_rows: int = 32  # Fetched in any case, before it may give way.
    fall_per_doubling: float = 0.25  # Of the violated rows, each time that those fetched double.
    tolerance_share: float = 0.01  # Less lets more near copies of a row pass, at dearer solves.
    most_lazy_rounds: int = 1000  # More lets a function with endless rows run longer.
    probe_reach: float = 100  # Times what would prove a margin. More helps beside a flat wall.
    fewest_forgotten: int = 20_000  # With no more lazy rows than this, all are kept.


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
    pairs: int = 2  # Of L-BFGS. Each is two more volumes, and saves next to no products.
    inset: float = 0.075  # Of a band, at each side. More lands inside sooner, if there is room.
    one_sided_inset: float = 0.002  # Of the first typical violation, for a row with no band.
    retreats: int = 2  # Times that the inset may shrink, before the search widens its vectors.
    window: int = 8  # Steps in which the error must halve. More widens later.
    host_block: int = 2**16  # Numbers worked on at once. They stay in the cache.
    device_block: int = 2**22  # More launches fewer kernels, with larger temporaries.


@dataclass(frozen=True)
class Memory:
    """What stages hold, as measured. Too little overruns a limit; too much wastes a stage."""

    search_vectors: tuple[int, int] = (36, 16)  # Of n and of p, for the descent and the verdict.
    optimum_vectors: tuple[int, int] = (56, 36)  # Those, with the method of multipliers.
    lean_vectors: tuple[int, int] = (10, 4)  # In the operator's own precision.
    newton_vectors: int = 70  # Of n + p, for an interior-point step.
    primal_dual_vectors: int = 16  # Of n + p.
    bytes_to_presolve: int = 160  # For each entry, with the smaller system.
    bytes_to_analyse: int = 90  # For each entry, to order a sparse factorisation.
    bytes_to_propagate: int = 30  # For each entry.
    sliced_from: int = 2**16  # Variables from which ranks share the history, at three more calls.


@dataclass(frozen=True)
class Highs:
    few_ends: int = 4  # So many ends of ranges are never shown to HiGHS.
    many_ends: int = 16  # From so many it goes first. In between, it gets those that we leave.
    trial_iterations: int = 2000  # Of our own stages on an end, before it is left to HiGHS.
    most_entries: int = 3_000_000  # With more, our own stages beat the simplex method.
    ends_per_child: int = 400  # Fewer starts another process sooner, which takes a while.
    ends_per_request: int = 64  # More checks in fewer calls, and skips attained ends later.
    bytes_to_judge: int = 2**26  # For the temporaries of those checks.
    tolerance: float = 1e-9  # Of the simplex method. Tighter passes our checks more often.
    least_seconds: float = 0.15  # With the next, what a simplex solve should take.
    pivot: float = 2e-9  # For each entry, in a pivot.
    overdue: float = 4  # Times that, which our own stages get first.
    most_leaks: int = 64  # Branches of our own, on variables that are only nearly whole.
    nearly_whole: float = 0.1  # Such a value is first tried as whole. More fails more often.
    rounding_nodes: int = 20  # For that try.
    endless_nodes: int = 5000  # Where a whole variable has no bound. More decides more, later.
    bytes_per_entry: int = 200  # For our copies of the matrix, and HiGHS's own.


@dataclass(frozen=True)
class Mends:
    crossover_rounds: int = 4  # A solve each, for fewer moves.
    crossover_gap: float = 1e-9  # Tighter leaves less noise, in more steps.
    crossover_iterations: int = 100  # In a round. More finishes a slow one, which seldom pays.
    tie_break: float = 0.5  # Of the gap. More parts ties sooner, and may cost that much.
    price_of_others: float = 2  # Of rows that barely move. More leaves less noise, in more steps.
    trifles: tuple[float, ...] = (1e-4, 1e-7)  # Of the largest move. Each costs a solve.
    unmoved_rows: float = 1e-4  # Of tol, that they may be missed by. Less takes a solve more often.
    room: float = 1e-6  # Of a move, for that solve. More is easier, and less exact.
    conflict_rounds: int = 6  # A solve each, before a model is repaired with every row soft.
    conflict_share: float = 0.05  # Of the rows, past which conflicts are no small problem.
    reweightings: int = 30  # The most 1-norm repairs, for the fewest rows.
    shrinking_share: float = 1.0  # Of a solve's work, that `explain` spends on a smaller conflict.
    least_shrinking: float = 4.0  # The work that `verify` spends on finding a smaller one.


@dataclass(frozen=True)
class Blame:
    """How `explain` picks the likely mistake, and how long it looks for mends."""

    far_out_ratio: float = 5  # Between neighbours in a family. Less calls more sides far out.
    far_out_share: float = 0.25  # The most of a family that can be.
    smallest_family: int = 5  # In a smaller one, none is.
    least_push: float = 0.1  # Beside the largest, for far-out sides to be blamed.
    budget_length: float = 10  # Times the usual row's entries, which a budget has at least.
    budget_share: float = 0.01  # Of the variables, likewise.
    rounds_per_kind: int = 2  # A solve each, before all the ends of a kind are relaxed at once.
    short_mend: int = 10  # So many moves are never too many to show.
    alternatives: int = 3  # For each conflict. Each costs a repair.
    least_shrinking: float = 2.0  # Seconds for making a conflict irreducible, or its verdict's.
    shrinking_share: float = 0.3  # The most of the time that is left, for that.
    least_patience: float = 12.0  # Seconds in all, before any mend is given up.
    first_mend: float = 2.5  # Times the time so far, at which the least first mend is given up.
    other_mends: float = 1.3  # The same for the alternatives.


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
    bracket: Bracket = Bracket()
    sizes: Sizes = Sizes()
    contradiction: Contradiction = Contradiction()
    scheduler: Scheduler = Scheduler()
    search: Search = Search()
    descent: Descent = Descent()
    head_start: HeadStart = HeadStart()
    working_set: WorkingSet = WorkingSet()
    equilibration: Equilibration = Equilibration()
    certificates: Certificates = Certificates()
    propagation: Propagation = Propagation()
    presolve: Presolve = Presolve()
    reordering: Reordering = Reordering()
    newton_systems: NewtonSystems = NewtonSystems()
    conjugate_gradients: ConjugateGradients = ConjugateGradients()
    interior_point: InteriorPoint = InteriorPoint()
    extractors: Extractors = Extractors()
    deciding_rows: DecidingRows = DecidingRows()
    active_set: ActiveSet = ActiveSet()
    primal_dual: PrimalDual = PrimalDual()
    augmented_lagrangian: AugmentedLagrangian = AugmentedLagrangian()
    side_solves: SideSolves = SideSolves()
    fitting: Fitting = Fitting()
    superiorization: Superiorization = Superiorization()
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
