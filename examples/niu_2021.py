"""The three studies of Niu et al., "Reliability importance of renewable energy sources to overall
generating systems", IEEE Access 9, 2021.

The paper does not print its wind table, so the figures differ from its own; the findings hold.
"""

import pandas as pd

import gridworth

farm = gridworth.read("rbts-wind")


def with_rates(turbine: float, converter: float) -> gridworth.Case:
    units = farm.units
    units.loc[units["id"] == "WTG", "forced_outage_rate"] = turbine
    return farm.replace(
        units=units, connectors=farm.connectors.assign(forced_outage_rate=converter)
    )


def risk(case: gridworth.Case, index: str) -> float:
    return gridworth.assess(case).system.set_index("index")["value"][index]


def measures(case: gridworth.Case | str, index: str, by: str = "rrw") -> pd.DataFrame:
    return gridworth.rank(case, index=index, by=by).components.set_index("component")


print("1. Risk as the turbines' or the converter's outage rate grows (the paper's figure 5)")
rates = pd.Index([0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3], name="rate")
for index in ("lole", "eens"):
    sweeps = {}
    for other in (0, 0.1):
        sweeps["turbines", other] = [risk(with_rates(q, other), index) for q in rates]
        sweeps["converter", other] = [risk(with_rates(other, q), index) for q in rates]
    table = pd.DataFrame(sweeps, rates).rename_axis(columns=[index, "the other at"])
    print(table.round(4), end="\n\n")

print("2. Eighteen unlike turbines, most important first (figures 6 to 8)")
orders = {
    f"{by} {index}": measures("rbts-wind18", index, by).filter(like="WTG", axis=0).index
    for by in ("birnbaum", "raw", "rrw")
    for index in ("lole", "eens")
}
print(pd.DataFrame(orders, range(1, 19)).to_string(), end="\n\n")

print("3. The converter against one turbine, as its own rate grows (table 1, figure 9)")
rates = pd.Index([0, 0.005, 0.01, 0.015, 0.02, 0.025, 0.03, 0.035], name="rate")
for index in ("lole", "eens"):
    rows = [measures(with_rates(0.3, q), index).loc[["converter", "WTG#1"]] for q in rates]
    table = pd.DataFrame([row[["birnbaum", "raw", "rrw"]].stack() for row in rows], rates)
    print(table.rename_axis(columns=[index, None]).round(4))
    # Each RRW is F / F(perfect), and the gap between the two F(perfect) is linear in the rate.
    first, last = (row["improvement"].diff().iloc[1] for row in (rows[0], rows[-1]))
    crossing = rates[-1] * first / (first - last)
    print(f"The converter's RRW passes a turbine's at a rate of {crossing:.4f}\n")
