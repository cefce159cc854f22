"""The PyTorch layer's derivatives, on degenerate polytopes too."""

import numpy as np
import pytest
from numpy import inf

import linfeas_gpu as lf

torch = pytest.importorskip("torch")
project = pytest.importorskip("linfeas_gpu.torch").project


def double(values, **options):
    return torch.tensor(values, dtype=torch.float64, **options)


def assert_near(what, found, right, slack=1e-5):
    found, right = found.detach().double().numpy(), np.asarray(right, float)
    assert found.shape == right.shape, f"{what} has the shape {found.shape}, not {right.shape}"
    assert abs(found - right).max() <= slack, (
        f"{what} is {found.round(4).tolist()}, not {right.round(4).tolist()}"
    )


def assert_jacobian(layer, at, right):
    assert_near("the Jacobian", torch.autograd.functional.jacobian(layer, double(at)), right, 1e-4)


def along(normals):
    """The Jacobian of a projection onto equations with these normals."""
    return np.eye(len(normals[0])) - np.linalg.pinv(normals) @ np.array(normals)


def test_gradient_keeps_to_an_equation_written_as_two_rows():
    problem = lf.Problem([[1, 1, 1], [-1, -1, -1]], [1, -1])
    assert_jacobian(lambda p: project(problem, p), [0.25, 0.25, 0.5], along([[1, 1, 1]]))


def test_gradient_keeps_to_equations_hidden_in_a_cycle():
    problem = lf.Problem([[1, -1, 0], [0, 1, -1], [-1, 0, 1]], 0)  # x <= y <= z <= x
    assert_jacobian(lambda p: project(problem, p), [2, 2, 2], np.full((3, 3), 1 / 3))


def test_gradient_keeps_to_an_equation_whose_side_is_a_plain_number():
    problem = lf.Problem([[1, 1]], 2, lower=0.3)
    assert_jacobian(lambda p: project(problem, p, b=0.3), [0.15, 0.15], along([[1, 1]]))


def test_gradient_keeps_to_nearly_parallel_equations():
    years = np.arange(
        2000.0, 2005
    )  # Weights that sum to 1, with a mean of 2002 and a variance of 2.
    moments = [1, 2002, 2002**2 + 2]
    problem = lf.Problem([years**0, years, years**2], moments, lower=moments)
    right = along([years**0, years - 2002, (years - 2002) ** 2])
    assert_jacobian(lambda p: project(problem, p), [0.1, 0.2, 0.3, 0.1, 0.5], right)


def test_hessian_is_right():
    problem = lf.Problem([[1, 1]], 1)

    def hessian():
        return torch.autograd.functional.hessian(
            lambda p: project(problem, p).square().sum(), double([2, 1])
        )

    assert_near("the Hessian", hessian(), [[1, -1], [-1, 1]])


def test_directional_derivative_is_right():
    problem = lf.Problem([[1, 1]], 1)

    def derivative():
        return torch.autograd.functional.jvp(
            lambda p: project(problem, p), double([2, 1]), double([1, 0])
        )[1]

    assert_near("the derivative", derivative(), [0.5, -0.5])


def test_functional_jacobian_is_right():
    problem = lf.Problem([[1, 2]], 1)
    jacobian = torch.func.jacrev(lambda p: project(problem, p))
    assert_near("the Jacobian", jacobian(double([2, 1])), along([[1, 2]]))


def test_one_point_serves_many_upper_sides():
    point, b = double([2, 1], requires_grad=True), double([[1], [2], [5]], requires_grad=True)
    x = project(lf.Problem([[1, 1]], 1), point, b=b)
    assert_near("x", x, [[1, 0], [1.5, 0.5], [2, 1]])
    x[:, 0].sum().backward()
    assert_near("the gradient in the point", point.grad, [2, -1])
    assert_near("the gradient in b", b.grad, [[0.5], [0.5], [0]])


def test_none_stands_for_an_absent_upper_side():
    problem = lf.Problem([[1, 1], [1, -1]], [3, 0])
    assert_jacobian(lambda p: project(problem, p, b=[1, None]), [2, 1], along([[1, 1]]))


def test_sides_may_be_a_reversed_array():
    problem, caps = lf.Problem(np.eye(2), inf), np.array([4.0, 1])[::-1]
    assert_jacobian(lambda p: project(problem, p, b=caps), [2, 2], [[0, 0], [0, 1]])


def test_float32_side_that_repeats_an_equation_does_not_cross_it():
    problem = lf.Problem([[1, 1]], 0.7, lower=0.7)
    point = torch.tensor([2.0, 1], requires_grad=True)
    x = project(problem, point, b=torch.tensor([0.7]))  # In float32, 0.7 rounds down by 1e-8.
    assert_near("x", x, [0.85, -0.15])
    x[0].backward()
    assert_near("the gradient", point.grad, [0.5, -0.5])


@pytest.mark.parametrize("seed", range(25))
def test_derivatives_match_finite_differences_on_degenerate_polytopes(seed):
    rng = np.random.default_rng(seed)
    n, centre = 6, rng.integers(-2, 3, 6).astype(float)
    cycle = rng.integers(-2, 3, (2, n)).astype(float)
    pair, others = rng.normal(size=(1, n)), rng.normal(size=(6, n))
    A = np.r_[cycle, -cycle.sum(axis=0, keepdims=True), pair, -3 * pair, others, others[:2]]
    room = rng.random(6)
    b = A @ centre + np.r_[np.zeros(5), room, room[:2]]
    problem = lf.Problem(A, b, bounds=np.c_[centre - 0.5, centre + 2])
    along_hull = np.eye(n) - np.linalg.pinv(A[:5]) @ A[:5]
    far, inside = centre + 2 * rng.normal(size=n), centre + 1e-3 * along_hull @ rng.normal(size=n)
    for at in (far, inside):

        def layer(point, shift):  # Moving the whole polytope keeps its hidden equations.
            return project(problem.replace(bounds=None), point, b=double(b) + double(A) @ shift)

        inputs = double(at, requires_grad=True), double(np.zeros(n), requires_grad=True)
        options = {"eps": 1e-6, "atol": 1e-5, "check_forward_ad": True}
        assert torch.autograd.gradcheck(layer, inputs, **options)
        assert torch.autograd.gradcheck(lambda p: project(problem, p), inputs[:1], **options)


def test_a_bad_case_gives_nan_and_a_mask_and_no_gradient():
    problem = lf.Problem([[1, 1]], 1, bounds=(0, None))
    points = double([[2, 1], [2, 1], [np.nan, 0]], requires_grad=True)
    b = double([[1.5], [-1], [1]], requires_grad=True)
    with pytest.raises(ValueError, match="case 1 is infeasible"):
        project(problem, points[:2], b=b[:2])
    x, solved = project(problem, points, b=b, errors="mask")
    assert solved.tolist() == [True, False, False] and x[~solved].isnan().all()
    x[:, 0].square().nansum().backward()
    assert_near("the gradient", points.grad, [[1.25, -1.25], [0, 0], [0, 0]])
    assert_near("the gradient in b", b.grad, [[1.25], [0], [0]])


def test_leading_axes_broadcast():
    problem = lf.Problem([[1, 1]], 1)
    x = project(problem, torch.ones(3, 1, 2), b=torch.arange(4.0)[:, None])
    assert_near("x", x[2, :, 0], [0, 0.5, 1, 1])
    assert x.shape == (3, 4, 2) and project(problem, torch.ones(0, 2)).shape == (0, 2)
