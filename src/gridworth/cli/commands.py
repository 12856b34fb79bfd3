"""The verbs and their options."""

import textwrap
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from gridworth._errors import InputError
from gridworth._version import __version__
from gridworth.case.case import contents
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
from gridworth.cli.output import complain, deliver
from gridworth.formats import read
from gridworth.formats.beside import overlay_files
from gridworth.importance.games import GAMES
from gridworth.importance.measures import MEASURES, TO_BEST
from gridworth.importance.shares import SHARES
from gridworth.results.result import Result
from gridworth.studies._adequacy import INDICES
from gridworth.studies.allocate import allocate
from gridworth.studies.assess import assess
from gridworth.studies.cases import cases
from gridworth.studies.check import check
from gridworth.studies.contracts import contracts
from gridworth.studies.convert import convert
from gridworth.studies.credit import credit
from gridworth.studies.delivery import delivery
from gridworth.studies.rank import rank
from gridworth.studies.screen import screen


def _glossary(title: str, entries: Mapping[str, str]) -> str:
    room = max(map(len, entries)) + 4
    lines = (
        textwrap.fill(f"  {name}".ljust(room) + meaning, 78, subsequent_indent=" " * room)
        for name, meaning in entries.items()
    )
    return f"\b\n{title}:\n" + "\n".join(lines) + "\n\n"


def _examples(*commands: str) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  gridworth {command}" for command in commands)


_INDICES = _glossary(
    "Indices, over the study period (the profiles' length, or else 8,760 h)",
    {name: f"{index.title}: {index.meaning}" for name, index in INDICES.items()},
)
_MEASURES = _glossary("Measures", MEASURES | TO_BEST) + _glossary(
    "Shares, which take longer", SHARES
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    help="How reliable a power system is, and which components matter most.",
    epilog=_examples("rank rts79", "convert rbts mine.xlsx", "assess mine.xlsx", "rank --help"),
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gridworth {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _deliver(study: Callable[..., Result], options: dict[str, Any]) -> Result:
    """`options` are a command's own arguments: the study's, and those that say where it goes."""
    where = {name: options.pop(name, None) for name in ("form", "out", "table")}
    top = options.pop("top", 0)
    laid = (file for _, file in overlay_files(options.get("overlay")))
    for given in filter(None, (*map(options.get, ("case", "outages", "checkpoint")), *laid)):
        if (
            where["out"]
            and Path(str(given)).expanduser().resolve() == where["out"].expanduser().resolve()
        ):
            raise InputError(f"{where['out']} would be written over an input. Choose another name.")
    return deliver(partial(study, **options), top=top, **where)


@app.command(
    "rank",
    help="Which components matter most, to all consumers or to some?",
    epilog=_MEASURES
    + _INDICES
    + _examples(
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
    _deliver(rank, dict(locals()))


@app.command(
    "assess",
    help="How reliable is the system, and each load point?",
    epilog=_INDICES
    + _examples(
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
    _deliver(assess, dict(locals()))


@app.command(
    "allocate",
    help="What do outages cost in the market, and who causes it?",
    epilog=_glossary("Shares", GAMES)
    + _examples(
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
    _deliver(allocate, dict(locals()))


@app.command(
    "contracts",
    help="What does each supplier risk on its contracts?",
    epilog=_glossary(
        "Columns",
        {
            "margin_mw": "its capacity, less the peak of the loads that it has contracted to serve",
            "lole_h, eens_mwh": "the hours, and the energy, by which its own units fall short",
            "expected_damage": "what it must expect to pay for that energy at the spot price",
        },
    )
    + _examples(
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
    _deliver(contracts, dict(locals()))


@app.command(
    "delivery",
    help="How much can the network deliver to each load, when branches fail?",
    epilog=_glossary(
        "Shedding",
        {
            "partial": "all loads of an island are scaled together",
            "regional": "only the loads that press on a limit are held back by it",
        },
    )
    + _examples(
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
    _deliver(delivery, options)
    if save_tables:
        complain(f"Wrote {save_tables}")


@app.command(
    "credit",
    help="What firm capacity is this plant worth?",
    epilog=_glossary(
        "Measures",
        {
            "elcc": "effective load-carrying capability: the flat load that can be added before "
            "the risk is what it would be without the plant",
            "efc": "equivalent firm capacity: the never-failing MW that, in the plant's place, "
            "give the same risk",
        },
    )
    + _examples("credit rts79 --of U400-18 --network none", "credit mine.xlsx --of wind,battery"),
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
    _deliver(credit, dict(locals()))


@app.command(
    "screen",
    help="Which outside generators matter to an area? A shortcut by shift factors.",
    epilog=_glossary(
        "Columns",
        {
            "shift_sum": "MW moved on the boundary lines by each MW that the bus loses",
            "factor": "shift_sum, scaled by the bus's capacity and unavailability",
            "eens_change_pct": "how much the area's EENS changes if the bus never fails",
        },
    )
    + _examples("screen seven-bus --area study", "screen rts79 --buses 16,19,20 --validate"),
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
    _deliver(screen, dict(locals()))


@app.command(
    "check",
    help="List every fault in a case, with its place and remedy.",
    epilog=_examples("check my-fleet.xlsx", "check my-folder -o faults.csv"),
)
def _check(
    case: CaseArgument,
    outages: OutageTable = None,
    overlay: OverlayTables = None,
    form: Format = None,
    out: Out = None,
    table: TableName = None,
) -> None:
    result = _deliver(check, dict(locals()))
    if not result.settings["sound"]:
        complain(f"Error: {result.case} cannot be studied until its faults are mended.")
        raise typer.Exit(2)


@app.command(
    "convert",
    help="Write a case as a workbook to edit, or as CSV files.",
    epilog=_examples("convert rbts mine.xlsx", "convert case118.m my-folder --outages typical"),
)
def _convert(
    case: CaseArgument,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A new .xlsx file, or a new folder.")],
    outages: OutageTable = None,
    overlay: OverlayTables = None,
) -> None:
    sound = read(case, outages=outages, overlay=overlay)
    for warning in contents(sound).warnings:
        complain(f"Warning: {warning}")
    convert(sound, out)
    complain(f"Wrote {out}")


@app.command("cases", help="List the bundled cases.")
def _cases(form: Format = None, out: Out = None) -> None:
    _deliver(cases, dict(locals()))
