"""The verbs that ask what outages cost, and whom."""

from pathlib import Path
from typing import Annotated

import typer

from gridworth._errors import InputError
from gridworth.cli.app import app, examples, glossary, run
from gridworth.cli.options import (
    Area,
    Buses,
    CaseArgument,
    Checkpoint,
    Cluster,
    Day,
    Format,
    Jobs,
    Loads,
    LoadScale,
    LoadUncertainty,
    Out,
    OutageTable,
    OverlayTables,
    Peak,
    TableName,
    Top,
)
from gridworth.cli.output import complain
from gridworth.importance.games import GAMES
from gridworth.studies.allocate import allocate
from gridworth.studies.contracts import contracts
from gridworth.studies.delivery import delivery


@app.command(
    "allocate",
    help="What do outages cost in the market, and who causes it?",
    epilog=glossary("Shares", GAMES)
    + examples(
        "allocate rts79",
        "allocate rts79 --order 2 --include-branches --network dc",
        "allocate rts79 --order 3 --index edns --buses 9,13,16",
        "allocate rts79 --order 2 --monthly -o shares.xlsx",
    ),
)
def _allocate(
    case: CaseArgument,
    order: Annotated[
        int, typer.Option(metavar="N", help="The most failures at once; 0 only clears the market.")
    ] = 4,
    monthly: Annotated[bool, typer.Option("--monthly", help="Study each month's peak.")] = False,
    index: Annotated[str, typer.Option(metavar="cost|lolp|edns", help="What is shared.")] = "cost",
    by: Annotated[str, typer.Option(metavar="NAME", help="The share to rank by.")] = "shapley",
    include_branches: Annotated[
        bool, typer.Option("--include-branches", help="Let branches fail too.")
    ] = False,
    loads: Loads = None,
    buses: Buses = None,
    area: Area = None,
    network: Annotated[
        str | None, typer.Option(metavar="ac|dc|none", help="ac if the case has branches.")
    ] = None,
    load_scale: LoadScale = 1.0,
    day: Day = None,
    outages: OutageTable = None,
    overlay: OverlayTables = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    checkpoint: Checkpoint = None,
    top: Top = 15,
    form: Format = None,
    out: Out = None,
    table: TableName = None,
) -> None:
    run(allocate, dict(locals()))


@app.command(
    "contracts",
    help="What does each supplier risk on its contracts?",
    epilog=glossary(
        "Columns",
        {
            "margin_mw": "its capacity, less the peak of the loads that it has contracted to serve",
            "lole_h, eens_mwh": "the hours, and the energy, by which its own units fall short",
            "expected_damage": "what it must expect to pay for that energy at the spot price",
        },
    )
    + examples(
        "contracts rts79 --day peak",
        "contracts rts79 --add Genco1=50",
        "contracts rts79 --format csv --table capacity",
    ),
)
def _contracts(
    case: CaseArgument,
    add: Annotated[
        list[str] | None,
        typer.Option(metavar="SUPPLIER=MW", help="Try a further contract, for a constant load."),
    ] = None,
    farm_states: Annotated[
        int | None,
        typer.Option(metavar="N", help="Reduce each farm in the table farms to N states."),
    ] = None,
    peak: Peak = False,
    load_scale: LoadScale = 1.0,
    load_uncertainty: LoadUncertainty = 0.0,
    day: Day = None,
    outages: OutageTable = None,
    overlay: OverlayTables = None,
    top: Top = 15,
    form: Format = None,
    out: Out = None,
    table: TableName = None,
) -> None:
    run(contracts, dict(locals()))


@app.command(
    "delivery",
    help="How much can the network deliver to each load, when branches fail?",
    epilog=glossary(
        "Shedding",
        {
            "partial": "all loads of an island are scaled together",
            "regional": "only the loads that press on a limit are held back by it",
        },
    )
    + examples(
        "delivery rts79 --order 1 --shedding regional",
        "delivery rts79 --save-tables rts.json",
        "delivery rts79 --from-tables rts.json --load-scale 1.1",
    ),
)
def _delivery(
    case: CaseArgument,
    order: Annotated[
        int | None, typer.Option(metavar="N", help="The most branches out at once; by default 2.")
    ] = None,
    shedding: Annotated[
        str | None, typer.Option(metavar="partial|regional", help="By default partial.")
    ] = None,
    network: Annotated[str | None, typer.Option(metavar="ac|dc", help="By default ac.")] = None,
    save_tables: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the tables in a .json file.")
    ] = None,
    from_tables: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Use saved tables, and their settings: no power flow."),
    ] = None,
    peak: Peak = False,
    load_scale: LoadScale = 1.0,
    load_uncertainty: LoadUncertainty = 0.0,
    day: Day = None,
    outages: OutageTable = None,
    overlay: OverlayTables = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    checkpoint: Checkpoint = None,
    top: Top = 15,
    form: Format = None,
    out: Out = None,
    table: TableName = None,
) -> None:
    options = dict(locals())
    if out and save_tables and out.expanduser().resolve() == save_tables.expanduser().resolve():
        raise InputError(f"The result and the tables cannot both go to {out}. Give two names.")
    run(delivery, options)
    if save_tables:
        complain(f"Wrote {save_tables}")
