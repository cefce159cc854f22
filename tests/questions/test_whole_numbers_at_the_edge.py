"""Integer models that are badly scaled, unbounded, or mended in their bounds."""

import highspy
import numpy as np

import linfeas_gpu as lf


def assert_not_refuted(A, lower, upper, hi, whole, solution):
    activity = np.array(A) @ solution
    slack = 1e-12 * abs(activity)
    assert np.all((lower - slack <= activity) & (activity <= upper + slack)), "not a solution"
    problem = lf.Problem(A, upper, lower=lower, bounds=[(0, end) for end in hi], integrality=whole)
    found = lf.explain(problem, integer=True, time_limit=20).status
    assert found == "feasible", f"infeasible, though {solution} is a solution"


def test_whole_numbers_keep_a_coefficient_of_1e_12():
    """Bytes beside terabytes. HiGHS drops entries up to 1e-12."""
    assert_not_refuted([[1e-12, 2]], np.ones(1), np.ones(1), [2e12, 5], [0, 1], [1e12, 0])


def test_whole_numbers_beside_variables_in_millionths_are_not_refuted():
    A = [[-5, 7e6, 0, 0, 5e6], [0, -7e6, -9, 6, -3e6], [-3, 7e6, -4, 9, -4e6]]
    lower, upper = np.array([[42.625, -86.875, -np.inf], [42.625, -86.875, -6.25]])
    solution = [3, 4.75e-6, 5, 1, 4.875e-6]
    assert_not_refuted(A, lower, upper, [5, 5e-6, 5, 5, 5e-6], [1, 0, 1, 1, 0], solution)


def test_a_whole_variable_may_have_a_computed_bound():
    """0.3 / 0.1 is 2.9999999999999996. Two vans and a hire of 2 will do anyway."""
    problem = lf.Problem(
        [[1, 1]], lower=4, bounds=[(0, 0.3 / 0.1), (0, 4)], integrality=[True, False]
    )
    why = lf.explain(problem)
    assert why.status == "feasible", why.message


def test_the_default_mend_of_an_integer_model_works():
    """The relaxation takes 3.5 trucks. With whole ones the load must fall to 21."""
    problem = lf.Problem(
        [[7], [100]], [None, 350], lower=[30, None], bounds=(0, None), integrality=[True]
    )
    why = lf.explain(problem)
    works = lf.explain(why.repair.problem).status == "feasible"
    assert works, "the mend leaves the model infeasible"


def test_a_mend_with_whole_numbers_may_move_a_bound():
    """In the relaxation a bound moves by 2, and that works for whole numbers too."""
    problem = lf.Problem(
        [[1, 1]], lower=9, bounds=[(0, 4), (0, 3)], integrality=[True, True], row_names=["demand"]
    )
    why = lf.explain(problem, hard=["demand"])
    assert why.repair is not None and abs(why.repair.value - 2) < 1e-6, str(why).splitlines()[1]


def test_free_whole_variables_get_a_mend():
    """16 x + 10 y + 10 w is even, so the 7 must move by 1."""
    A = [[0, 10, -1, 0], [16, 0, 1, 10]]
    why = lf.explain(lf.Problem(A, [0, 7], lower=[0, 7], integrality=[True] * 4), time_limit=15)
    assert why.repair is not None and abs(why.repair.value - 1) < 1e-6, str(why).splitlines()[1]


def _commitment(loads, least, hours_up):
    """A unit that is on makes 1 to 2.5 times its least output, and stays on for some hours."""
    model = highspy.Highs()
    model.silent()
    make = [[model.addVariable(-np.inf) for _ in least] for _ in loads]
    on = [[model.addBinary() for _ in least] for _ in loads]
    start = [[model.addBinary() for _ in least] for _ in loads]
    for t, load in enumerate(loads):
        model.addConstr(sum(make[t]) == load)
        for g, output in enumerate(least):
            model.addConstr(make[t][g] >= output * on[t][g])
            model.addConstr(make[t][g] <= 2.5 * output * on[t][g])
            if t:
                model.addConstr(start[t][g] >= on[t][g] - on[t - 1][g])
                model.addConstr(
                    sum(start[s][g] for s in range(max(0, t - hours_up + 1), t + 1)) <= on[t][g]
                )
    return model


def test_a_load_below_every_unit_is_mended_to_exactly_zero():
    """No unit can run so low, so that hour's load must be 0."""
    why = lf.explain(_commitment([300, 340, 12.5, 400], [75, 90, 110], 4))
    sides = [move.new for move in why.repair.moves]
    assert sides == [0], f"new sides: {sides}"


def test_coefficients_of_1e15_are_decided():
    problem = lf.Problem([[2e15, 4e15]], 7e15, lower=7e15, bounds=(0, 5), integrality=[1, 1])
    assert lf.solve(problem).status == "infeasible"
