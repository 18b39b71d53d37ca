"""Choose the model, by letting candidates compete on their estimated error.

An argument of `restore` is *free* if the automatic choice may set it, and *pinned* if the caller
has fixed it.
"""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

from ..engine.plan import Plan
from . import strength
from .judge import Judge, Options, Scored


class Candidate(NamedTuple):
    """Some arguments of `restore` that are worth a try."""

    name: str
    options: Options
    #: By how much its error has to beat the best so far.
    margin: float = 0.0
    #: The names of the options that are essential. The candidate is skipped if the caller has fixed
    #: any of them at another value.
    needs: tuple[str, ...] = ()
    #: Given the candidate's plan and the best so far, it returns further options and the error. By
    #: default lam is searched for.
    tune: Callable[[Plan, Scored], Scored] | None = None


def untried(plan: Plan, best: Scored) -> Scored:
    """Tune a candidate that is taken without a trial."""
    return Scored({}, -math.inf)


class Contest:
    """The best of the candidates that have been tried on one image."""

    def __init__(
        self,
        draft: Callable[[Options], Plan],
        judge: Callable[[Plan], Judge],
        free: Collection[str],
    ) -> None:
        """`draft` returns the plan for some options, and `judge` the judge of a plan.

        `draft` raises ValueError for options that conflict with the pinned arguments. Only the
        arguments named in `free` are chosen.
        """
        self._draft, self._judge, self.free = draft, judge, set(free)
        #: The values of the free arguments that have the least estimated error so far.
        self.best = Scored({}, math.inf)
        #: The options of the candidate that led to `best`, as it had them. Empty until one has won.
        self.model: Options = {}
        self._seen: list[Options] = []

    def enter(self, candidate: Candidate) -> None:
        """Try a candidate, unless it conflicts with a pinned argument or has been tried."""
        options = candidate.options
        try:
            plan = self._draft(self._allowed(options))
        except ValueError:
            return
        if any(plan.arguments()[name] != options[name] for name in candidate.needs):
            return
        if not candidate.tune and plan.settings() in self._seen:
            return
        self._seen.append(plan.settings())
        own = (candidate.tune or self._with_lam)(plan, self.best)
        if not self.model or own.error < self.best.error - candidate.margin:
            mean = {"keep_mean": True} if plan.energy.term.biased else {}
            self.best = own._replace(options=self._allowed(options | own.options | mean))
            self.model = self.model | options if candidate.tune else options

    def _allowed(self, options: Options) -> Options:
        return {name: value for name, value in options.items() if name in self.free}

    def _with_lam(self, plan: Plan, rival: Scored) -> Scored:
        judge, energy = self._judge(plan), plan.energy
        if "lam" not in self.free:
            with judge:
                return Scored({}, float(judge.errors(plan).sum()))
        by_channel = energy.q == 1 and not energy.huber and plan.pointwise and energy.term.quadratic
        by_channel |= energy.term.calibrated
        by_channel &= energy.uncoupled and plan.layout.channels > 1
        return strength.best_lam(judge, plan, by_channel and "channel_weights" in self.free, rival)
