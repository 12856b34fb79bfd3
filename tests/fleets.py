"""Random small single-bus cases, as plain tables."""

from hypothesis import strategies as st

STEP_H = 8
RATES = st.sampled_from([0.1, 0.02, 0.3, 0.0, 0.004, 0.75, 1.0])
ROUND = st.sampled_from([1.0, 0.0, 0.25, 0.5, 0.75])
ODD = st.one_of(ROUND, st.integers(1, 999).map(lambda n: (n / 1000) ** 0.5))


@st.composite
def chances(draw, count):
    weights = draw(st.lists(st.integers(1, 9), min_size=count, max_size=count))
    return [weight / sum(weights) for weight in weights]


@st.composite
def fleets(draw, resources=True, derated=True, unit_profiles=True, outputs=ODD):
    steps = draw(st.sampled_from([4, 0, 2, 7]))
    tables = {"units": [], "connectors": [], "unit_states": [], "resources": [], "loads": []}
    if steps:
        series = st.lists(outputs, min_size=steps, max_size=steps)
        tables["profiles"] = {name: draw(series) for name in ("p1", "p2", "p3")}
    drivers = [{}]
    if steps and unit_profiles:
        drivers += [{"profile": "p1"}, {"profile": "p2"}]
    for name in ("r1", "r2")[: draw(st.integers(0, 2)) * resources]:
        drivers += [{"resource": name}] * 2
        for p in draw(chances(draw(st.integers(1, 3)))):
            tables["resources"].append(
                {"resource": name, "output_pu": draw(outputs), "probability": p}
            )

    def part(name):
        vias = [None, *(row["id"] for row in tables["connectors"])]
        repair = draw(st.sampled_from([10, 3, 200]))
        via = draw(st.sampled_from(vias))
        return {"id": name, "forced_outage_rate": draw(RATES), "mttr_h": repair, "via": via}

    for number in range(draw(st.integers(0, 3))):
        tables["connectors"].append(part(f"C{number}"))
    for number in range(draw(st.integers(2, 6 - max(1, len(tables["connectors"]))))):
        mw = draw(st.sampled_from([10, 20, 5, 12.5, 7.1, 0.3, 40, 0]))
        row = part(f"G{number}") | {"capacity_mw": mw} | draw(st.sampled_from(drivers))
        if derated and mw and draw(st.integers(0, 3)) == 3:
            del row["forced_outage_rate"]
            levels = draw(st.sampled_from([(1, 0.5, 0), (1, 0.2), (0.5, 0)]))
            for level, p in zip(levels, draw(chances(len(levels))), strict=True):
                state = {"unit": row["id"], "available_mw": mw * level, "probability": p}
                tables["unit_states"].append(state)
        tables["units"].append(row)

    installed = sum(row["capacity_mw"] for row in tables["units"])
    count = draw(st.integers(1, 3))
    for number in range(count):
        share = draw(st.sampled_from([0.5, 0.25, 0.8, 1.0, 0.1, 1.3, 0.0]))
        load = {"id": f"D{number}", "peak_mw": installed * share / count}
        if steps and draw(st.booleans()):
            load["profile"] = draw(st.sampled_from(["p3", "p1"]))
        if (voll := draw(st.sampled_from([100, 900, 2500, None]))) is not None:
            load["voll_per_mwh"] = voll
        tables["loads"].append(load)
    return {name: rows for name, rows in tables.items() if rows}
