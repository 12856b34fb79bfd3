"""Ranking on a single bus, beside gen-adequacy rerun twice for each unit."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from gen_adequacy import Generator, SingleNodeSystem
from harness import Line, best_times, in_own_process, seconds, timed

import gridworth

SAMPLE = 4
"""The units of the large fleet for which the peer is run; the rest is extrapolated."""


def unlike_fleet(count, mean_mw):
    """Whole-MW units under the RTS load shape, with the peak 1.5 sigma below the mean capacity."""
    random = np.random.default_rng(count)
    mw = random.integers(10, 2 * mean_mw - 9, count).astype(float)
    q = random.uniform(0.02, 0.10, count)
    units = {"id": [f"G{n}" for n in range(count)], "capacity_mw": mw, "forced_outage_rate": q}
    peak_mw = round(mw @ (1 - q) - 1.5 * np.sqrt(mw**2 @ (q * (1 - q))))
    return gridworth.Case.from_tables(
        units=pd.DataFrame(units).assign(mttr_h=50),
        loads=[{"id": "D", "peak_mw": peak_mw, "profile": "demand"}],
        profiles=gridworth.read("rts79").profiles,
    )


def peer(case):
    """A function from positions of units to their Birnbaum on LOLE."""
    units = case.units.query("capacity_mw > 0")
    load = case.profiles["demand"].to_numpy() * case.loads["peak_mw"].sum()
    fleet = list(zip(units["capacity_mw"], 1 - units["forced_outage_rate"], strict=True))
    generators = [Generator(mw, availability, 1000) for mw, availability in fleet]

    def birnbaum(at):
        others = generators[:at] + generators[at + 1 :]
        failed = SingleNodeSystem(others, load).lole()
        return failed - SingleNodeSystem(others, load, load_offset=-fleet[at][0]).lole()

    return list(units["id"]), lambda places: [birnbaum(at) for at in places]


def rank(case):
    return gridworth.rank(case, index="lole", network="none")


def agree(case, names, theirs):
    ours = rank(case).components.set_index("component")["birnbaum"][names]
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


def rts():
    case = gridworth.read("rts79")
    names, birnbaum = peer(case)
    every = range(len(names))
    agree(case, names, birnbaum(every))
    theirs, *ours = best_times(7, lambda: birnbaum(every), *[lambda: rank(case)] * 5)
    measured = f"{seconds(min(ours))}; peer {seconds(theirs)}"
    yield Line("Rank `rts79`, in process", measured, theirs / min(ours), "times faster", 30)


def thousand():
    case = unlike_fleet(1000, 200)
    names, birnbaum = peer(case)
    sample = range(0, 1000, 1000 // SAMPLE)
    sampled, values = timed(lambda: birnbaum(sample))
    agree(case, [names[at] for at in sample], values)
    theirs = sampled * 1000 / SAMPLE
    ranked, assessed = best_times(5, lambda: rank(case), lambda: gridworth.assess(case))
    measured = f"{seconds(ranked)}; peer {seconds(theirs)}, extrapolated from {SAMPLE} units"
    yield Line("Rank 1,000 unlike units", measured, theirs / ranked, "times faster", 3000)
    measured = f"`assess` {seconds(assessed)}"
    yield Line("The same, against `assess`", measured, ranked / assessed, "times", at_most=4)
    case = case.replace(units=case.units.drop(columns="mttr_h"))
    ranked, assessed = best_times(5, lambda: rank(case), lambda: gridworth.assess(case))
    measured = f"{seconds(ranked)}; `assess` {seconds(assessed)}"
    work = "The same with no repair times, so no frequency"
    yield Line(work, measured, ranked / assessed, "times", at_most=4)
    shared, _ = timed(lambda: gridworth.rank(case, index="lole", by="shapley"))
    yield Line("The same, with all three shares", seconds(shared), shared / ranked, "times `rank`")


def terawatt():
    code = (
        "from single_bus import *;"
        "case = unlike_fleet(10_000, 100);"
        "took, result = timed(lambda: rank(case));"
        "assert result.settings['coarse_step_mw'] is None;"
        "print(took)"
    )
    (took,), peak = in_own_process(code)
    yield Line("Rank 10,000 units, 1 TW, exactly", seconds(took), peak, "GB", at_most=2)


def whole_process():
    def command(*words):
        return lambda: subprocess.run(words, check=True, capture_output=True)

    program = Path(sys.executable).with_name("gridworth")
    ours, baseline = best_times(
        7,
        command(program, "rank", "rts79", "--network", "none"),
        command(sys.executable, "-c", "import pandas"),
    )
    measured = f"{seconds(ours)}; `import pandas` {seconds(baseline)}"
    work = "The whole `rank rts79 --network none` process"
    yield Line(work, measured, ours / baseline, "times", at_most=3)


def run():
    for benchmark in (rts, thousand, terawatt, whole_process):
        yield from benchmark()
