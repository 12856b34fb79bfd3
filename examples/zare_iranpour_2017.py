"""The study of Zare and Iranpour (2017). Give a lower order than 2 as an argument to hurry it.

The paper prints neither its daily load curve nor its prices, so this takes the test system's peak
day and its flat price.
"""

import sys

import pandas as pd

import gridworth

ORDER = int(sys.argv[1]) if sys.argv[1:] else 2
SPEEDS_MS = [6.016, 6.850, 7.683, 8.516, 9.350, 10.183]
CHANCES = [0.152777, 0.173611, 0.159722, 0.222222, 0.215277, 0.076388]

rts = gridworth.read("rts79")
at_bus_1 = {"bus": "1", "owner": "Genco1", "min_mvar": 0, "max_mvar": 0}
turbines = {"id": "V47", "count": 10, "capacity_mw": 0.66, "resource": "Loutak"}
turbines |= {"failures_per_year": 6, "mttr_h": 8760 / 130}
curve = {"id": "Loutak", "cut_in_ms": 4, "rated_ms": 15, "cut_out_ms": 25, "curve": "cubic"}
case = rts.replace(
    units=pd.concat([rts.units, pd.DataFrame([turbines | at_bus_1])]),
    turbines=[curve | {"speed_classes": "Zabol"}],
    wind_speeds={"id": ["Zabol"] * 6, "speed_ms": SPEEDS_MS, "probability": CHANCES},
)

risk = gridworth.contracts(case, day="peak", farm_states=10)
print("The farm in ten states (their table 4, which does not follow from their power curve)")
print(risk.farms.to_string(index=False))

for supplier, table in risk.capacity.groupby("supplier"):
    print(f"\n{supplier}: the likeliest of {len(table):,} states (tables 5 to 7)")
    print(table.nlargest(4, "probability").to_string(index=False))

print("\nExpected damage by hour (figures 6 to 8)")
print(risk.hourly.pivot(index="step", columns="supplier", values="expected_damage").round(1))
print("\nOver the day (table 8)")
print(risk.suppliers.round(3).to_string(index=False))
print("\nLoad points (table 9)")
print(risk.load_points.round(4).to_string(index=False))

ten_states = risk.farms.assign(unit="farm")[["unit", "available_mw", "probability"]]
farm = {"id": "farm", "capacity_mw": ten_states.available_mw.max()} | at_bus_1
reduced = rts.replace(units=pd.concat([rts.units, pd.DataFrame([farm])]), unit_states=ten_states)
damage = gridworth.contracts(reduced, day="peak").suppliers.expected_damage[0]
exact = risk.suppliers.expected_damage[0]
print(f"\nGenco1's damage: {exact:.3f}; with the farm in ten states, {damage:.3f}")

more = gridworth.contracts(case, day="peak", add=dict.fromkeys(risk.suppliers.supplier, 50))
print("\nWhat a further contract of 50 MW would cost each")
print(more.suppliers[["supplier", "added_damage", "added_damage_per_mwh"]].to_string(index=False))

for shedding in ("partial", "regional"):
    result = gridworth.delivery(rts, order=ORDER, shedding=shedding, day="peak")
    table = result.delivery.assign(mw=result.delivery.deliverable_mw.round())
    for load in ("D3", "D20"):
        likeliest = table[table.load == load].groupby("mw").probability.sum().nlargest(5)
        print(f"\n{load} under {shedding} shedding (tables 10 and 11)\n{likeliest.to_string()}")
    print(f"\nLoad points under {shedding} shedding (table 12)")
    print(result.load_points[["load", "intact_mw", "lole_h", "eens_mwh"]].to_string(index=False))
    by_hour = result.hourly.pivot(index="step", columns="load", values="eens_mwh")
    print(f"\nEENS by hour (figures 9 and 10)\n{by_hour[['D3', 'D20']].round(4)}")

cheapest = more.suppliers.supplier[more.suppliers.added_damage.idxmin()]
print(f"\n{cheapest} can take a further contract at the least risk.")
