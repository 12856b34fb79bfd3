"""The verbs that ask how reliable a system is, and why."""

from pathlib import Path
from typing import Annotated

import typer

from gridworth.cli.app import app, examples, glossary, run
from gridworth.cli.options import (
    Area,
    Buses,
    CaseArgument,
    Checkpoint,
    Cluster,
    Day,
    Format,
    Horizon,
    Jobs,
    Loads,
    LoadScale,
    LoadUncertainty,
    MaxTime,
    Method,
    Network,
    Out,
    OutageTable,
    OverlayTables,
    Peak,
    Precision,
    Runs,
    Seed,
    Start,
    TableName,
    Top,
)
from gridworth.importance.measures import MEASURES, TO_BEST
from gridworth.importance.shares import SHARES
from gridworth.studies._adequacy import INDICES
from gridworth.studies.assess import assess
from gridworth.studies.credit import credit
from gridworth.studies.rank import rank
from gridworth.studies.report import EXTRAS, report
from gridworth.studies.screen import screen

_INDICES = glossary(
    "Indices, over the study period (the profiles' length, or else 8,760 h)",
    {name: f"{index.title}: {index.meaning}" for name, index in INDICES.items()},
)
_MEASURES = glossary("Measures", MEASURES | TO_BEST) + glossary("Shares, which take longer", SHARES)


@app.command(
    "report",
    help="One page for a manager: how reliable it is, what matters, where and when.",
    epilog=glossary("Studies that --include adds", EXTRAS)
    + examples(
        "report rts79 --target 2.4",
        "report mine.xlsx --buses 3,6 -o east.html",
        "report rts79 --include allocate,delivery",
    ),
)
def _report(
    case: CaseArgument,
    target: Annotated[
        str | None, typer.Option(metavar="H", help="The most hours a year with load shed, as 2.4.")
    ] = None,
    include: Annotated[
        list[str] | None, typer.Option(metavar="STUDY,..", help="Add slower studies; or all.")
    ] = None,
    order: Annotated[
        int | None, typer.Option(metavar="N", help="For those, the most failures at once.")
    ] = None,
    loads: Loads = None,
    buses: Buses = None,
    area: Area = None,
    network: Network = None,
    method: Method = "auto",
    peak: Peak = False,
    load_scale: LoadScale = 1.0,
    load_uncertainty: LoadUncertainty = 0.0,
    day: Day = None,
    outages: OutageTable = None,
    overlay: OverlayTables = None,
    precision: Precision = 0.02,
    max_time: MaxTime = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    cluster: Cluster = None,
    checkpoint: Checkpoint = None,
    form: Format = None,
    out: Out = None,
    table: TableName = None,
) -> None:
    if form is None or form.lower() == "table":
        form, out = "table", out or Path("report.html")
    run(report, dict(locals()))


@app.command(
    "rank",
    help="Which components matter most, to all consumers or to some?",
    epilog=_MEASURES
    + _INDICES
    + examples(
        "rank rts79",
        "rank rts79 --buses 6,7 --by raw",
        "rank double-bus --best breaker=0.01 --by improvement_to_best",
        "rank case118.m --outages typical --precision 0.05",
        "rank my-fleet.xlsx --by shapley -o ranking.xlsx",
    ),
)
def _rank(
    case: CaseArgument,
    index: Annotated[
        str, typer.Option(metavar="NAME", help="The index that is the risk.")
    ] = "eens",
    by: Annotated[
        str, typer.Option(metavar="NAME", help="The measure or share to rank by.")
    ] = "criticality",
    best: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND=Q", help="The least unavailability on the market, for a kind."),
    ] = None,
    loads: Loads = None,
    buses: Buses = None,
    area: Area = None,
    network: Network = None,
    method: Method = "auto",
    peak: Peak = False,
    load_scale: LoadScale = 1.0,
    load_uncertainty: LoadUncertainty = 0.0,
    day: Day = None,
    outages: OutageTable = None,
    overlay: OverlayTables = None,
    precision: Precision = 0.01,
    max_time: MaxTime = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    cluster: Cluster = None,
    checkpoint: Checkpoint = None,
    horizon: Horizon = None,
    runs: Runs = None,
    start: Start = None,
    top: Top = 15,
    form: Format = None,
    out: Out = None,
    table: TableName = None,
) -> None:
    run(rank, dict(locals()))


@app.command(
    "assess",
    help="How reliable is the system, and each load point?",
    epilog=_INDICES
    + examples(
        "assess rts79",
        "assess rts79 --network none --load-scale 1.1 --day peak",
        "assess double-bus --method sequential --horizon 1000 --runs 500",
        "assess my-grid.xlsx --format csv --table load_points",
    ),
)
def _assess(
    case: CaseArgument,
    network: Network = None,
    method: Method = "auto",
    peak: Peak = False,
    load_scale: LoadScale = 1.0,
    load_uncertainty: LoadUncertainty = 0.0,
    day: Day = None,
    outages: OutageTable = None,
    overlay: OverlayTables = None,
    precision: Precision = 0.01,
    max_time: MaxTime = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    cluster: Cluster = None,
    checkpoint: Checkpoint = None,
    horizon: Horizon = None,
    runs: Runs = None,
    start: Start = None,
    top: Top = 15,
    form: Format = None,
    out: Out = None,
    table: TableName = None,
) -> None:
    run(assess, dict(locals()))


@app.command(
    "credit",
    help="What firm capacity is this plant worth?",
    epilog=glossary(
        "Measures",
        {
            "elcc": "effective load-carrying capability: the flat load that can be added before "
            "the risk is what it would be without the plant",
            "efc": "equivalent firm capacity: the never-failing MW that, in the plant's place, "
            "give the same risk",
        },
    )
    + examples("credit rts79 --of U400-18 --network none", "credit mine.xlsx --of wind,battery"),
)
def _credit(
    case: CaseArgument,
    of: Annotated[str, typer.Option(metavar="ID,..", help="The components, taken together.")],
    index: Annotated[
        str, typer.Option(metavar="NAME", help="The index that is held equal, such as lole.")
    ] = "eens",
    network: Annotated[
        str | None, typer.Option(metavar="dc|none", help="dc if the case has branches.")
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="auto; exact on one bus; or sequential.")
    ] = "auto",
    peak: Peak = False,
    load_scale: LoadScale = 1.0,
    load_uncertainty: LoadUncertainty = 0.0,
    day: Day = None,
    outages: OutageTable = None,
    overlay: OverlayTables = None,
    precision: Precision = 0.01,
    max_time: MaxTime = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    cluster: Cluster = None,
    checkpoint: Checkpoint = None,
    runs: Runs = None,
    start: Start = None,
    form: Format = None,
    out: Out = None,
    table: TableName = None,
) -> None:
    run(credit, dict(locals()))


@app.command(
    "screen",
    help="Which outside generators matter to an area? A shortcut by shift factors.",
    epilog=glossary(
        "Columns",
        {
            "shift_sum": "MW moved on the boundary lines by each MW that the bus loses",
            "factor": "shift_sum, scaled by the bus's capacity and unavailability",
            "eens_change_pct": "how much the area's EENS changes if the bus never fails",
        },
    )
    + examples("screen seven-bus --area study", "screen rts79 --buses 16,19,20 --validate"),
)
def _screen(
    case: CaseArgument,
    buses: Buses = None,
    area: Area = None,
    validate: Annotated[
        bool, typer.Option("--validate", help="Put the true effect on EENS beside each factor.")
    ] = False,
    outages: OutageTable = None,
    overlay: OverlayTables = None,
    precision: Precision = 0.01,
    max_time: MaxTime = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    cluster: Cluster = None,
    checkpoint: Checkpoint = None,
    top: Top = 15,
    form: Format = None,
    out: Out = None,
    table: TableName = None,
) -> None:
    run(screen, dict(locals()))
