"""The verbs and their options."""

import textwrap
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from gridworth._version import __version__
from gridworth.cli.output import complain, deliver
from gridworth.importance.measures import MEASURES
from gridworth.importance.shares import SHARES
from gridworth.studies._adequacy import INDICES
from gridworth.studies.assess import assess
from gridworth.studies.cases import cases
from gridworth.studies.check import check
from gridworth.studies.convert import convert
from gridworth.studies.rank import rank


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
_MEASURES = _glossary("Measures", MEASURES) + _glossary("Shares, which take longer", SHARES)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    help="How reliable a power system is, and which components matter most.",
    epilog=_examples("rank rts79", "convert rbts mine.xlsx", "assess mine.xlsx", "rank --help"),
)


CaseArgument = Annotated[
    str,
    typer.Argument(metavar="CASE", help="A workbook, a folder of CSV files, or a bundled case."),
]
Network = Annotated[
    str | None, typer.Option(metavar="none", help="none: all units and loads on one bus.")
]
Method = Annotated[str, typer.Option(metavar="auto|exact", help="How to compute.")]
Peak = Annotated[bool, typer.Option("--peak", help="Hold every step at the peak step.")]
LoadScale = Annotated[float, typer.Option(metavar="X", help="Multiply all loads by X.")]
LoadUncertainty = Annotated[
    float, typer.Option(metavar="SIGMA", help="Normal forecast error in seven steps; 0.05 is 5%.")
]
Day = Annotated[
    str | None, typer.Option(metavar="peak|DATE", help="Study one day, such as 2018-12-18.")
]
Top = Annotated[int, typer.Option(metavar="N", min=0, help="Rows to show; 0 for all.")]
Format = Annotated[
    str | None, typer.Option("--format", metavar="table|json|csv", help="What to print.")
]
Out = Annotated[
    Path | None,
    typer.Option("-o", "--output", metavar="FILE", help="Write a .json, .csv or .xlsx file."),
]
TableName = Annotated[
    str | None, typer.Option(metavar="NAME", help="The table for CSV, if not the main one.")
]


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


@app.command(
    "rank",
    help="Which components matter most?",
    epilog=_MEASURES
    + _INDICES
    + _examples(
        "rank rts79",
        "rank rbts-wind --index lole --by raw",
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
    network: Network = None,
    method: Method = "auto",
    peak: Peak = False,
    load_scale: LoadScale = 1.0,
    load_uncertainty: LoadUncertainty = 0.0,
    day: Day = None,
    top: Top = 15,
    form: Format = None,
    out: Out = None,
    table: TableName = None,
) -> None:
    study = partial(rank, case, index=index, by=by, network=network, method=method)
    study = partial(study, peak=peak, load_scale=load_scale, load_uncertainty=load_uncertainty)
    deliver(partial(study, day=day), form, out, table, top)


@app.command(
    "assess",
    help="How reliable is the system?",
    epilog=_INDICES
    + _examples(
        "assess rts79",
        "assess rts79 --load-scale 1.1 --day peak",
        "assess my-fleet.xlsx --format csv --table load_points",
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
    top: Top = 15,
    form: Format = None,
    out: Out = None,
    table: TableName = None,
) -> None:
    study = partial(assess, case, network=network, method=method)
    study = partial(study, peak=peak, load_scale=load_scale, load_uncertainty=load_uncertainty)
    deliver(partial(study, day=day), form, out, table, top)


@app.command(
    "check",
    help="List every fault in a case, with its place and remedy.",
    epilog=_examples("check my-fleet.xlsx", "check my-folder -o faults.csv"),
)
def _check(
    case: CaseArgument, form: Format = None, out: Out = None, table: TableName = None
) -> None:
    result = deliver(partial(check, case), form, out, table)
    if not result.settings["sound"]:
        complain(f"Error: {result.case} cannot be studied until its faults are mended.")
        raise typer.Exit(2)


@app.command(
    "convert",
    help="Write a case as a workbook to edit, or as CSV files.",
    epilog=_examples("convert rbts mine.xlsx", "convert mine.xlsx my-folder"),
)
def _convert(
    case: CaseArgument,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A new .xlsx file, or a new folder.")],
) -> None:
    convert(case, out)
    complain(f"Wrote {out}")


@app.command("cases", help="List the bundled cases.")
def _cases(form: Format = None, out: Out = None) -> None:
    deliver(cases, form, out, None)
