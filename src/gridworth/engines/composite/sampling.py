"""What the network adds, by importance sampling, with standard errors.

A batch draws two independent sets of states. One gives the indices. In the other, components are
switched one at a time with all else held, which gives each Birnbaum as a paired difference whose
error does not depend on how rarely the component fails.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridworth._arrays import Floats, Ints
from gridworth.engines.composite import evaluator as shed
from gridworth.engines.composite import tilting
from gridworth.engines.composite.control import RATES, Control, rates
from gridworth.engines.composite.evaluator import added_chance, without_dust
from gridworth.engines.composite.proposal import Draw, Proposal
from gridworth.engines.composite.question import (
    EENS,
    FIGURES,
    LOLE,
    LOLE_DAYS,
    LOLF,
    Added,
    Question,
)
from gridworth.engines.composite.variables import Cases, Lens
from gridworth.runs.batches import Run
from gridworth.runs.progress import report
from gridworth.runs.tally import Estimate, Tally

_BATCH_WORK = 5e5
"""States in a batch, times the evaluator's size."""
_LEAST_BATCHES = 4
_LEAST_SWITCHES = 4
"""How often every component is switched, at the least."""
_SWITCHES_PER_STATE = 4
"""A batch makes about this many switches for each state that it draws for the indices."""
_PILOT_ROUNDS = 5
_PILOT_ENTRIES = 4e7
_BARREN_BATCHES = 256
"""A run that has met no loss at all in this many batches gives up."""
_RATE_OF = np.array([0, 1, 2, 1, 1])
"""The column of `rates` behind each figure."""
_INDICES, _SWITCHES, _PILOT = range(3)


@dataclass(frozen=True)
class _Sums:
    batches: int
    figures: Tally
    """With LOLE plus LOLF at the end, for their covariance."""
    losses: Tally
    """Of the whole loss, with the network or without: the scale of what may not have been seen."""
    loads: Tally
    birnbaum: list[Tally]

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(
            self.batches + other.batches,
            self.figures + other.figures,
            self.losses + other.losses,
            self.loads + other.loads,
            [mine + theirs for mine, theirs in zip(self.birnbaum, other.birnbaum, strict=True)],
        )


class Sampling:
    def __init__(self, question: Question, run: Run) -> None:
        self._question, self._run = question, run
        self._size = int(np.clip(_BATCH_WORK / question.evaluator.size, 128, 4096))
        self._control = Control(question, run)
        self._lenses = [Lens(blend) for blend in question.blends.values()]
        hours, steps = question.hours, question.system.steps
        self._period_h = period_h = float(hours.sum())
        self._per_step = np.full((len(hours), len(FIGURES)), period_h)
        """From a rate at a sampled step to the figure over the period."""
        self._per_step[:, LOLE_DAYS] *= question.day_weight / hours
        self._per_onset = period_h / steps.hours

        scale = np.einsum("s,sf->f", hours / period_h, self._per_step)
        self._known = self._control.mean()[_RATE_OF] * scale
        """The control's part of each figure."""
        self._known[LOLF] = period_h * self._control.frequency()
        self._rate = rate = int(_RATE_OF[question.figure])
        self._slopes, self._growth = self._control.slopes(rate), self._control.growth(rate)
        over_period = scale[question.figure] * np.average(self._growth, weights=hours)
        blends = question.blends.values()
        self._known_birnbaum = [self._control.birnbaum(rate, each) * over_period for each in blends]

    @property
    def known_risk(self) -> float:
        """The figure as far as it is known before any sample."""
        return float((self._question.single_bus + self._known)[self._question.figure])

    def run(self, error_of: Callable[[Added], float], promise: Floats) -> Added:
        """`error_of` gives the relative error that is to reach the precision. `promise` says how
        much an error in each component's Birnbaum matters."""
        question, run = self._question, self._run
        lolp = (question.single_bus + self._known)[LOLE] / self._period_h
        base = tilting.ladder(question, lolp)
        proposal = self._tuned(base)
        self._plan_switches(promise)
        for_switches = tilting.thinned(proposal.mixed_with(base, 0.4), question)

        def judge(sums: _Sums) -> tuple[str, float]:
            error = error_of(self._added(sums))
            done = (run.precision / max(error, 1e-12)) ** 2
            if not sums.losses.events[0] and not self.known_risk:
                done = sums.batches / _BARREN_BATCHES
            message = f"{sums.batches * self._size:,} samples, error {min(error, 9.99):.2%}"
            return message, min(done, sums.batches / self._least_batches)

        sums, stop = run.until(
            partial(self._batch, proposal, for_switches), itertools.count(), judge
        )
        added = self._added(sums)
        error = error_of(added)
        facts = {
            "stopped_by": "no_loss_found"
            if stop == "precision" and error > run.precision
            else stop,
            "samples": sums.batches * self._size,
            "precision_reached": error,
        }
        return replace(added, facts=facts)

    def _tuned(self, base: Proposal) -> Proposal:
        """Pilot rounds grow until they are a fair part of what the run itself will need."""
        question, run, proposal = self._question, self._run, base
        for round_ in range(_PILOT_ROUNDS):
            streams = [run.random(_PILOT, round_, batch) for batch in range(4**round_)]
            parts = []
            for part in run.map(partial(self._pilot, proposal), streams):
                parts.append(part)
                report("Learning where to sample", len(parts) / len(streams))
                if run.time_used > 0.3:
                    break
            draws, values = zip(*parts, strict=True)
            pilot = Draw.joined(draws)
            found, count = np.concatenate(values), len(parts) * self._size
            proposal = tilting.learn(base, proposal, question, pilot, np.abs(found))
            risk = self.known_risk + found.sum() / count
            needed = (
                found @ found / count / max(run.precision * risk, 1e-100) ** 2 if risk else math.inf
            )
            too_large = 4 * pilot.states.size > _PILOT_ENTRIES
            if needed < 20 * count or too_large or run.time_used > 0.15:
                break
        return proposal

    def _pilot(self, proposal: Proposal, random: np.random.Generator) -> tuple[Draw, Floats]:
        """The samples that contribute, and how much."""
        question, draw = self._question, proposal.draw(random, self._size)
        values = question.evaluator.shed(Cases.of(draw.states), draw.steps, question.ranking_depth)
        control = self._control.at(draw.failed, draw.steps, by_load=False)
        missed = without_dust(rates(values) - control)[:, self._rate]
        found = missed * draw.weight * self._per_step[draw.steps, question.figure]
        some = np.flatnonzero(found)
        return draw.take(some), found[some]

    def _plan_switches(self, promise: Floats) -> None:
        """How many states a batch draws, and in how many of them each component is switched."""
        budget, wanted = _SWITCHES_PER_STATE * self._size, promise > 0
        self._least_batches = _LEAST_BATCHES
        count = max(1, int(wanted.sum()))
        if count * 32 <= budget:
            self._switches = wanted * float(budget // count)
        else:
            self._switches = budget / 2 * (wanted / count + promise / promise.sum())
            self._switches = np.minimum(self._switches, budget // 16)
        self._switched_states = max(math.ceil(self._switches.max()), 32)
        if self._lenses and wanted.any():
            rounds = math.ceil(_LEAST_SWITCHES / self._switches[wanted].min())
            self._least_batches = max(_LEAST_BATCHES, rounds)

    def _batch(self, proposal: Proposal, for_switches: Proposal, number: int) -> _Sums:
        question, steps = self._question, self._question.system.steps
        draw = proposal.draw(self._run.random(_INDICES, number), self._size)
        cases = Cases.of(draw.states)
        values = question.evaluator.shed(cases, draw.steps, question.depth, question.by_load)
        missed = without_dust(
            rates(values) - self._control.at(draw.failed, draw.steps, question.by_load)
        )
        per_step = self._per_step[draw.steps] * draw.weight[:, None]
        figures = missed[:, _RATE_OF] * per_step
        short = values[:, :, shed.MW] > 0
        any_short = short.any(axis=1)
        if LOLF in question.figures and steps.previous is not None:
            figures[:, LOLF] *= question.variables.net_repair_rate(draw.failed)
            at = np.flatnonzero(any_short & (steps.previous[draw.steps] != draw.steps))
            depth = question.evaluator.depth(False, False)
            before = question.evaluator.shed(cases.take(at), steps.previous[draw.steps[at]], depth)
            begins = added_chance(short[at, :, None] & (before[:, :, :1] == 0))[:, 0]
            figures[at, LOLF] += begins * draw.weight[at] * self._per_onset[draw.steps[at]]
        mw, cost = values[:, :, :2].max(axis=1).T
        losses = np.column_stack([mw, any_short, cost])[:, _RATE_OF] * per_step
        return _Sums(
            1,
            Tally.of(np.column_stack([figures, figures[:, LOLE] + figures[:, LOLF]])),
            Tally.of(losses),
            Tally.of(missed[:, len(RATES) :] * per_step[:, :1]),
            self._switch(for_switches, number) if self._lenses else [],
        )

    def _switch(self, proposal: Proposal, number: int) -> list[Tally]:
        question, random = self._question, self._run.random(_SWITCHES, number)
        draw = proposal.draw(random, self._switched_states)
        row, component = self._pairs(random, number)
        cases, contrast = question.variables.contrasts(draw.states, row, component)
        values = question.evaluator.shed(cases, draw.steps[cases.row], question.ranking_depth)
        steps = draw.steps[row]
        effects = contrast @ rates(values)[:, self._rate]
        own, joint = self._slopes
        expected = own[component] + (draw.failed @ joint).toarray()[row, component]
        missed = without_dust(effects - expected * self._growth[steps])
        missed *= self._per_step[steps, question.figure]
        some, tallies = np.flatnonzero(missed), []
        for lens in self._lenses:
            weighted = missed.copy()
            weighted[some] *= proposal.weights_without(draw, row[some], component[some], lens)
            tallies.append(Tally.of_each(component, weighted, question.variables.components))
        return tallies

    def _pairs(self, random: np.random.Generator, number: int) -> tuple[Ints, Ints]:
        """Each component gets its due number of different states, fractions carried over."""
        count, states = len(self._switches), self._switched_states
        due = self._switches * np.array([[number], [number + 1]]) + np.arange(count) * 0.618034 % 1
        times = np.minimum(np.diff(due.astype(np.int64), axis=0)[0], states)
        component = np.repeat(np.arange(count), times)
        row = (np.arange(len(component)) + random.integers(states, size=count)[component]) % states
        order = np.argsort(row, kind="stable")
        return row[order], component[order]

    def _typical(self, sums: _Sums) -> Floats:
        """The size of one sampled loss, for each figure; failing any, the best that is known."""
        question, losses = self._question, sums.losses
        loads = np.count_nonzero(question.system.loads.chosen)
        one_load = question.at_worst() / np.array([loads, 1, loads, 1, 1])
        seen = np.sqrt(losses.squares / np.maximum(losses.events, 1))
        known = np.abs(question.single_bus + self._known)
        typical: Floats = np.where(losses.events > 0, seen, np.where(known > 0, known, one_load))
        return typical

    def _added(self, sums: _Sums) -> Added:
        question, typical = self._question, self._typical(sums)
        typical[LOLF] /= 10  # hours to events, roughly
        value, error = sums.figures.estimate(np.append(typical, typical[LOLE]))
        covariance = (error[-1] ** 2 - error[LOLE] ** 2 - error[LOLF] ** 2) / 2

        loads = Estimate(np.zeros((2, 0)), np.zeros((2, 0)))
        if question.by_load:
            peak_mw = question.system.loads.peak_mw[question.evaluator.order]
            own = np.array(
                [np.minimum(typical[LOLE] * peak_mw, typical[EENS]), typical[LOLE] * (peak_mw > 0)]
            )
            found = sums.loads.estimate(own.ravel(), np.repeat([0, 1], len(peak_mw)))
            known = self._control.mean()[len(RATES) :] * self._period_h
            loads = Estimate((found.value + known).reshape(2, -1), found.error.reshape(2, -1))

        birnbaum = {}
        for name, tally, known in zip(
            question.blends, sums.birnbaum, self._known_birnbaum, strict=True
        ):
            kind = question.variables.is_branch.astype(int)
            squares, events = np.bincount(kind, tally.squares), np.bincount(kind, tally.events)
            pooled = np.sqrt((squares + typical[question.figure] ** 2) / (events + 1))
            found = tally.estimate(pooled[kind], kind)
            birnbaum[name] = Estimate(found.value + known, found.error)
        return Added(Estimate(value[:-1] + self._known, error[:-1]), covariance, loads, birnbaum)
