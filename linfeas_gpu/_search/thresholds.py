"""When the default method changes stage, and why there. Times are in seconds of one CPU core."""

# LP models.

#: A Newton step that costs less is taken at once: descent seldom gets far on such a model.
AT_ONCE = 0.25
#: With more entries, descent goes first, as even pricing a Newton step may take longer.
AT_ONCE_ENTRIES = 200_000
#: How far inside the bounds they start, beside the worst violation. More costs steps, less jams.
LP_SPREAD = 1.0
#: Steps of descent on the whole system once presolve has a certificate, for a point to go with it.
AFTER_PRESOLVE = 40

# Watching the descent.

#: Sweeps between looks at f. Over fewer, one poor quasi-Newton step would pass for a trend.
SHORTEST_WINDOW = 6
#: The same once Newton steps have failed, when there is nothing to gain by giving up early.
LAST_WINDOW = 200
#: With more of f left after a window, progress is slow enough to be worth whitening.
BRISK = 0.01
#: With more of f left after a window, it has levelled off, as it does if there is no solution.
LEVEL = 0.8
#: With more of f left after a window, descent has nothing more to give.
STUCK = 0.95
#: Sweeps before other units are tried. Well scaled problems are mostly solved by then.
SLOW = 60

# Proofs. The first two are the projected gradient beside the violations.

#: Above this the violations are too far from a Farkas vector to be worth a look.
NEARLY_STATIONARY = 0.03
#: Below this a few weighted projections mend them.
STATIONARY = 1e-3
#: What a tilted search may need. A shorter attempt would be wasted.
TILTED_SWEEPS = 1000
#: Sweeps after which even a small system has cost as much as a tilted search or a factorisation.
LONG_RUN = 200

# Newton steps on the deciding rows.

#: Sweeps before they are tried. Until then the violated rows are not yet the deciding ones, and a
#: block chosen sooner is several times larger.
SWEEPS_BEFORE_BLOCK = 150
#: The descent first gets as much work as this many steps, since it also shrinks the block.
BLOCK_WAIT = 1.3
#: While a step costs less than this many times the work so far, other units are not tried.
BLOCK_SOON = 3.0
#: They pay if the descent still needs more work than this many, which is the fewest that they take.
BLOCK_STEPS = 5
#: The first duals beside a typical violation. If there is no solution they must grow to it.
BLOCK_DUALS = 0.1

# Newton steps on all the rows.

#: What the interior-point stage usually needs.
NEWTON_STEPS = 25
#: A system with cheaper sweeps is small: all of it can be factored sooner than a part be chosen.
SMALL_SWEEP = 1e-3
#: Sweeps before a small and a large system price a factorisation, which itself costs that many.
SWEEPS_BEFORE_PRICING = 20, 200
#: Descent goes on for so long beside a child process, which may need that to start and factor.
WHILE_PRICING = 1.0
#: Small first duals make the early steps aim straight at the rows. Far smaller ones do so to the
#: end, which is quicker, but finds no point of least violation: that suits a presolved model.
FIRST_DUALS = 1e-6, 1e-14
#: How far inside the bounds each attempt starts, beside the size of x. Zero starts afresh from
#: the best point, which clears the error that regularisation has left.
SPREADS = (1.0, 0.0, 100.0, 0.0)

# Questions with an optimum.

#: About the fewest sweeps that the method of multipliers needs. Newton steps on all the rows go
#: first if they cost less.
SWEEPS_BEFORE_OPTIMUM = 300
#: The method of multipliers first gets as much work as this many Newton steps on the deciding rows.
OPTIMUM_WAIT = 12.0
#: The mean of its rounds is of about the latest one in so many.
MEAN_OVER = 8.0
#: The first slacks of Newton steps on those rows, beside a typical violation that it has left.
OPTIMUM_ROOM = 3.0
#: Sweeps in which the bracket must shrink by a tenth, or else in a third of the run.
OPTIMUM_PATIENCE = 2000
#: The spread and the size of the duals for each attempt with Newton steps on all the rows.
OPTIMUM_STARTS = ((1.0, 1.0), (100.0, 100.0), (0.01, 1e4))
#: Where steps are cheap they go on to this gap, at which rows that need not move have stopped.
TIDY = 1e-10
#: How much further if prices that differ only slightly must settle ties among rows.
TIES = 1e-5
#: A value that has grown this many times may grow for ever, so a ray is sought.
RUNAWAY = 1e5
#: Positions in a matrix that may be copied to a dense one, if it has no factorisation of its own.
SMALL_DENSE = 2**23
#: Newton steps for which a block may grow, before its bound is proved as it stands.
OPTIMUM_GROWTH = 40
#: Where to solve after that, as parts of the way from the bound back to the value. Each solve
#: starts from the block's point, and moves one end or the other.
RETREATS = (0.0, 0.1, 0.0, 0.3, 0.0, 0.5, 0.0)
