"""How near a state is to the AC network's limits. It steers the sampling, and enters no figure.

A survey at the tightest step says what each outage takes from the network's headroom. That is taken
to hold at other steps, and to add up, but for the sets that the survey found to take more.
"""

import numpy as np
from scipy import sparse

from gridworth._arrays import Floats, Ints
from gridworth.engines.ac.plant import Plant
from gridworth.engines.ac.survey import Survey
from gridworth.engines.composite.question import LOLE, Question
from gridworth.engines.composite.variables import AS_IT_IS, Cases
from gridworth.runs.batches import Run

_SUSPECT = 0.05
_MINOR, _NEVER = 0.01, 1e-8
"""A set is too rare to survey below this share of the single bus's LOLP, or below this chance."""


class Margins:
    """They are shares of the highest demand."""

    def __init__(self, plant: Plant, question: Question, run: Run) -> None:
        """`question` is the stand-in's."""
        demand_mw, variables = plant.system.demand_mw(), question.variables
        self.scale_mw = scale_mw = float(demand_mw.max()) or 1.0
        step = int(np.where(demand_mw > 0, question.reserve_mw, np.inf).argmin())
        survey = Survey(plant, question.intact[0], variables.q, step)
        lolp = question.single_bus[LOLE] / question.hours.sum()
        factor, self.solves = survey.factors(max(_MINOR * lolp, _NEVER), run)

        best, load = factor[()], demand_mw[step] / scale_mw
        measured = {outage: max(best - own, 0) * load for outage, own in factor.items()}
        lost = survey.lost_mw / scale_mw
        # Until it has been looked at, any branch may be the one that matters.
        guess = np.where(variables.is_branch, max(best - 1, 0) * load + _SUSPECT, lost)
        taken = np.array([measured.get((each,), own) for each, own in enumerate(guess)])
        self.taken: Floats = np.column_stack([taken, lost])
        """[component, from the network's headroom or from the reserve]"""
        more = {outage: own - taken[list(outage)].sum() for outage, own in measured.items()}
        sets = [outage for outage, own in more.items() if own > 1e-3]
        self._more = np.array([more[outage] for outage in sets])
        self._sizes = np.array([len(outage) for outage in sets], dtype=np.int64)
        members = np.array([each for outage in sets for each in outage], dtype=np.int64)
        entries = np.ones(len(members)), members, np.append(0, self._sizes.cumsum())
        self._members = sparse.csc_array(entries, (len(taken), len(sets))).tocsr()

        self._calm = [each.values / scale_mw for each in plant.system.fleet.weathers()]
        calm = sum(own.min() for own in self._calm)
        reserve = question.reserve_mw / scale_mw
        headroom = (best - 1) * load + calm + reserve - reserve[step]
        self._intact = np.column_stack([headroom, reserve])
        self._variables = variables

    def _failed(self, cases: Cases) -> sparse.csr_array:
        """[case, component]"""
        failed = self._variables.failed(cases.states)[cases.row]
        at = np.flatnonzero(cases.variable != AS_IT_IS)
        was_out = cases.states[cases.row[at], cases.variable[at]] != 0
        change = (cases.value[at] != 0) * 1.0 - was_out
        switched = sparse.csr_array((change, (at, cases.variable[at])), failed.shape)
        return sparse.csr_array(failed + switched)

    def __call__(self, cases: Cases, steps: Ints) -> tuple[Floats, Floats]:
        """Each case's margin, and how many branches are out in it."""
        failed, more = self._failed(cases), np.zeros(len(steps))
        held = (failed @ self._members).tocoo()
        whole = held.data == self._sizes[held.col]
        np.maximum.at(more, held.row[whole], self._more[held.col[whole]])
        left = self._intact[steps] - failed @ self.taken
        margin: Floats = np.minimum(left[:, 0] - more, left[:, 1])
        for column, calm in enumerate(self._calm, len(self.taken)):
            margin -= calm[cases.states[cases.row, column]]
        return margin, failed @ self._variables.is_branch.astype(float)
