"""Mistakes that modellers make, planted in real energy models.

Each function takes the path of a model and returns ``(highs, at_fault)``: a faulty highspy model,
with its objective
and without integrality, and the names of the rows (or, for a bound, the variables) that were
changed.
``lf.from_model(highs)`` gives the ``lf.Problem``. ``CASES`` maps a name to its function and its
file.

The files are from jump-dev/open-energy-modeling-benchmarks. Their names are anonymous (r0, c0), so
the families that
the mistakes need are found by position, and named here.
"""

import highspy
import numpy as np

GENX = "genx_three_zones.mps.gz"
TULIPA = "tulipa_investment_168h.mps.gz"
SIENNA = "sienna_dc_48h.mps.gz"

ZONES, HOURS = ("MA", "CT", "ME"), 1848
BALANCE, MIN_BUILD, CO2 = 29568, 59139, 171875  # first rows
SHEDDING = range(18480, 40656)  # columns
POTENTIALS = {  # column, and the most that may be built (gas in units of 250 MW, the others in GW)
    "gas_MA": (40656, 70),
    "gas_CT": (40657, 24),
    "gas_ME": (40658, 12),
    "solar_MA": (40659, 40),
    "wind_CT": (40660, 30),
    "solar_CT": (40661, 20),
    "wind_ME": (40662, 20),
    "battery_MA": (40663, 15),
    "battery_CT": (40664, 15),
    "battery_ME": (40665, 15),
}


def read(path):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    n = highs.getNumCol()
    highs.changeColsIntegrality(n, np.arange(n, dtype=np.int32), np.zeros(n, np.uint8))
    return highs


def add_row(highs, name, lower, upper, columns, values):
    highs.addRow(
        lower, upper, len(columns), np.asarray(columns, np.int32), np.asarray(values, float)
    )
    highs.passRowName(highs.getNumRow() - 1, name)


def scale_sides(highs, names, factor):
    for name in names:
        row = highs.getRowByName(name)[1]
        _, lower, upper, _ = highs.getRow(row)
        highs.changeRowBounds(row, lower * factor, upper * factor)
    return list(names)


def genx(path):
    """The sound model: no load shedding, and a potential for each technology. Without these nothing
    can fail."""
    highs = read(path)
    for z, zone in enumerate(ZONES):
        highs.passRowName(CO2 + z, f"co2_cap[{zone}]")
        for hour in range(HOURS):
            highs.passRowName(BALANCE + z * HOURS + hour, f"balance[{zone},{hour}]")
    for k, name in enumerate(("solar_MA", "wind_CT", "battery")):
        highs.passRowName(MIN_BUILD + k, f"min_build[{name}]")
    zeros = np.zeros(len(SHEDDING))
    highs.changeColsBounds(len(SHEDDING), np.array(SHEDDING, np.int32), zeros, zeros)
    for name, (column, most) in POTENTIALS.items():
        add_row(highs, f"potential[{name}]", -np.inf, most, [column], [1])
    return highs


def _budget(highs, most):
    cost = np.array(highs.getLp().col_cost_)
    paid = np.flatnonzero(cost)
    add_row(highs, "budget", -np.inf, most - highs.getObjectiveOffset()[1], paid, cost[paid])
    return ["budget"]


def _load(highs):
    return scale_sides(highs, [f"balance[CT,{hour}]" for hour in range(700, 706)], 1e3)


def _min_build(highs):
    return scale_sides(highs, ["min_build[wind_CT]"], 10)


def budget_slightly_low(path):
    """Tulipa: the budget is 1% below the least cost, which HiGHS finds first."""
    sound, highs = read(path), read(path)
    sound.run()
    return highs, _budget(highs, 0.99 * sound.getObjectiveValue())


def budget_far_too_low(path):
    """The budget is 2,000. The minimum builds alone cost 2,071."""
    highs = genx(path)
    return highs, _budget(highs, 2000)


def load_in_the_wrong_unit(path):
    """Megawatts for gigawatts, in six hours of one zone."""
    highs = genx(path)
    return highs, _load(highs)


def minimum_build_above_potential(path):
    """100 GW of wind are asked for, where 30 fit."""
    highs = genx(path)
    return highs, _min_build(highs)


def three_at_once(path):
    """The budget, the load and the minimum build."""
    highs = genx(path)
    return highs, _budget(highs, 2000) + _load(highs) + _min_build(highs)


def storage_must_end_too_full(path):
    """Tulipa: a reservoir must end at 4 TWh. That fits in it, but its start and its inflows make
    only 3.03."""
    highs = read(path)
    highs.changeColBounds(26350, 4e6, np.inf)
    return highs, ["c26350"]


def islanded_bus(path):
    """Sienna: both lines to a bus with load and no plant are rated 0 in the first hour."""
    highs = read(path)
    for line in (29617, 29706):
        highs.changeColBounds(line, 0, 0)
    return highs, ["c29617", "c29706"]


def commitment_below_stable_generation(path=None, units=12, hours=168):
    """Unit commitment, 4,032 binaries, with no file. One hour's load is a tenth of what it should
    be.

    That is less than any unit's least stable output, so the model is infeasible only in whole
    numbers.
    """
    rng = np.random.default_rng(0)
    size = rng.uniform(200, 400, units).round()
    load = (size.sum() * (0.42 + 0.2 * np.sin(2 * np.pi * (np.arange(hours) - 8) / 24))).round()
    load[98] = round(load[98] / 10)
    highs = highspy.Highs()
    highs.silent()
    keys = [(g, t) for g in range(units) for t in range(hours)]
    on = {(g, t): highs.addBinary(obj=900, name=f"on[{g},{t}]") for g, t in keys}
    start = {(g, t): highs.addBinary(obj=4000, name=f"start[{g},{t}]") for g, t in keys}
    power = {(g, t): highs.addVariable(obj=20 + 2 * g, name=f"power[{g},{t}]") for g, t in keys}
    for g, t in keys:
        highs.addConstr(power[g, t] <= size[g] * on[g, t], f"most[{g},{t}]")
        highs.addConstr(power[g, t] >= 0.5 * size[g] * on[g, t], f"stable[{g},{t}]")
        if t:
            highs.addConstr(start[g, t] >= on[g, t] - on[g, t - 1], f"starts[{g},{t}]")
        highs.addConstr(
            sum(start[g, s] for s in range(max(0, t - 3), t + 1)) <= on[g, t], f"min_up[{g},{t}]"
        )
    for t in range(hours):
        highs.addConstr(sum(power[g, t] for g in range(units)) == load[t], f"balance[{t}]")
    return highs, ["balance[98]"]


def pypsa_network(fault="load", hours=8760, buses=8):
    """A ring of buses, with no file: 1,130,073 rows by default. Returns the network and the rows at
    fault.

    `fault` is "load" (kW for MW in five hours at one bus), "co2" (a cap thirty times too low) or
    None.
    """
    import pandas as pd
    import pypsa

    rng, t = np.random.default_rng(0), np.arange(hours)
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Carrier", ["wind", "solar", "AC", "battery"])
    season, wrong = np.cos(2 * np.pi * t / 8760), slice(hours // 2, hours // 2 + 5)
    for b in range(buses):
        bus = f"b{b}"
        load = 1000 * (
            1
            + 0.25 * np.sin(2 * np.pi * (t - 8) / 24)
            + 0.15 * season
            + 0.03 * rng.normal(size=hours)
        )
        load[wrong] *= 1000 if fault == "load" and b == 3 else 1
        wind = np.clip(
            0.35 + np.convolve(rng.normal(size=hours + 35), np.ones(36) / 6, "valid") * 0.25, 0, 1
        )
        sun = np.clip(np.sin(2 * np.pi * (t % 24 - 6) / 24), 0, 1) * (0.7 - 0.25 * season)
        n.add("Bus", bus, carrier="AC")
        n.add("Load", bus, bus=bus, p_set=pd.Series(load, n.snapshots))
        for carrier, profile, cost in (("wind", wind, 1.2e5), ("solar", sun, 5e4)):
            n.add(
                "Generator",
                f"{bus} {carrier}",
                bus=bus,
                carrier=carrier,
                p_nom_extendable=True,
                p_nom_max=1500,
                capital_cost=cost * hours / 8760,
                p_max_pu=pd.Series(profile, n.snapshots),
            )
        n.add(
            "Generator",
            f"{bus} gas",
            bus=bus,
            carrier="gas",
            p_nom=1600,
            marginal_cost=70 + b,
            efficiency=0.5,
        )
        n.add(
            "StorageUnit",
            f"{bus} battery",
            bus=bus,
            carrier="battery",
            p_nom=300,
            max_hours=4,
            efficiency_store=0.95,
            efficiency_dispatch=0.95,
            cyclic_state_of_charge=True,
        )
    for b in range(buses):
        n.add(
            "Line",
            f"l{b}",
            bus0=f"b{b}",
            bus1=f"b{(b + 1) % buses}",
            x=0.1,
            r=0.01,
            s_nom=600,
            carrier="AC",
        )
    cap = buses * hours * 400 * (0.02 if fault == "co2" else 0.6)
    n.add(
        "GlobalConstraint",
        "co2",
        type="primary_energy",
        carrier_attribute="co2_emissions",
        sense="<=",
        constant=cap,
    )
    loads = [f"Bus-nodal_balance[{when}, b3]" for when in n.snapshots[wrong]]
    return n, {"load": loads, "co2": ["GlobalConstraint-co2"], None: []}[fault]


CASES = {
    plant.__name__: (plant, file)
    for plant, file in (
        (budget_slightly_low, TULIPA),
        (budget_far_too_low, GENX),
        (load_in_the_wrong_unit, GENX),
        (minimum_build_above_potential, GENX),
        (three_at_once, GENX),
        (storage_must_end_too_full, TULIPA),
        (islanded_bus, SIENNA),
    )
}
