"""How reliable a power system is, and which components matter most, to whom.

Only the names exported here are public.
"""

from gridworth._errors import Finding, InputError
from gridworth._version import __version__
from gridworth.case.case import Case
from gridworth.formats import read
from gridworth.results.result import Result
from gridworth.studies.allocate import allocate
from gridworth.studies.assess import assess
from gridworth.studies.cases import cases
from gridworth.studies.check import check
from gridworth.studies.contracts import contracts
from gridworth.studies.convert import convert
from gridworth.studies.credit import credit
from gridworth.studies.delivery import delivery
from gridworth.studies.rank import rank
from gridworth.studies.report import report
from gridworth.studies.screen import screen

__all__ = [
    "Case",
    "Finding",
    "InputError",
    "Result",
    "__version__",
    "allocate",
    "assess",
    "cases",
    "check",
    "contracts",
    "convert",
    "credit",
    "delivery",
    "rank",
    "read",
    "report",
    "screen",
]
