"""Models that have a solution only if their whole numbers may be fractions. Each is a highspy
model with names."""

from __future__ import annotations

from itertools import combinations

import highspy
import numpy as np


def new_model() -> highspy.Highs:
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    return model


def commitment(hours: int = 168) -> highspy.Highs:
    """Five power plants over a week. In one night hour the demand is below every plant's least
    output."""
    model, least, most, stay = new_model(), [40, 45, 60, 80, 120], [100, 120, 200, 260, 400], 3
    demand = 500 + 250 * np.sin(np.arange(hours) * np.pi / 12)
    demand[hours // 2] = 25
    on = [[model.addBinary(name=f"on[{g},{t}]") for t in range(hours)] for g in range(5)]
    power = [[model.addVariable(name=f"power[{g},{t}]") for t in range(hours)] for g in range(5)]
    for t in range(hours):
        model.addConstr(sum(p[t] for p in power) == demand[t], name=f"balance[{t}]")
        for g in range(5):
            model.addConstr(power[g][t] >= least[g] * on[g][t], name=f"least[{g},{t}]")
            model.addConstr(power[g][t] <= most[g] * on[g][t], name=f"most[{g},{t}]")
            for k in range(1, stay):
                if 0 < t < hours - k:
                    model.addConstr(
                        on[g][t] - on[g][t - 1] <= on[g][t + k], name=f"stay_on[{g},{t},{k}]"
                    )
    return model


def exams(courses: int = 60, slots: int = 4, seed: int = 0) -> highspy.Highs:
    """Courses that share a student need different slots. Five of them all share students."""
    model, rng = new_model(), np.random.default_rng(seed)
    pairs = {pair for pair in combinations(range(courses), 2) if rng.random() < 0.05}
    pairs |= set(combinations(sorted(rng.choice(courses, slots + 1, replace=False).tolist()), 2))
    sits = [[model.addBinary(name=f"sits[{c},{s}]") for s in range(slots)] for c in range(courses)]
    for c in range(courses):
        model.addConstr(sum(sits[c]) == 1, name=f"once[{c}]")
    for a, b in sorted(pairs):
        for s in range(slots):
            model.addConstr(sits[a][s] + sits[b][s] <= 1, name=f"clash[{a},{b},{s}]")
    return model


def machine(jobs: int = 25, seed: int = 0) -> highspy.Highs:
    """Jobs with time windows on one machine, ordered by big-M rows. Three windows are too close
    together."""
    model, rng = new_model(), np.random.default_rng(seed)
    length = rng.integers(3, 9, jobs).astype(float)
    release = np.cumsum(length) * 1.5
    due = release + 4 * length
    late = [5, 11, 17]
    release[late], due[late] = 400, 400 + length[late].sum() - 1
    start = [model.addVariable(name=f"start[{j}]") for j in range(jobs)]
    for j in range(jobs):
        model.addConstr(start[j] >= release[j], name=f"release[{j}]")
        model.addConstr(start[j] <= due[j] - length[j], name=f"due[{j}]")
    for i, j in combinations(range(jobs), 2):
        first = model.addBinary(name=f"first[{i},{j}]")
        model.addConstr(
            start[i] + length[i] <= start[j] + 1000 * (1 - first), name=f"before[{i},{j}]"
        )
        model.addConstr(start[j] + length[j] <= start[i] + 1000 * first, name=f"after[{i},{j}]")
    return model


MODELS = {"commitment": commitment, "exams": exams, "machine": machine}
