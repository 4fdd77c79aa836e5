"""From a local minimum to the global one, by any local minimiser.

The compiled engine compiles this search, and the pyhf engine runs it as plain Python.
"""

import math
from collections.abc import Callable
from typing import Any

from pclimits._likelihood.kernels.arrays import SearchState, SystematicsTable
from pclimits._likelihood.kernels.moves import (
    begin_cheapest,
    cross_kinks,
    list_moves,
    stay_between_kinks,
)

# Given the engine's own state: move `search_state.x` downhill within the trial's bounds, and return
# the NLL and whether that is a minimum. It may give up once it cannot beat the NLL that it gets.
Descend = Callable[[Any, SearchState, float], tuple[float, bool]]
# Fill in the state from `search_state.best`, where the last descent ended.
Describe = Callable[[Any, SearchState], None]
Searcher = Callable[[Any, SystematicsTable, SearchState, float, int, float], tuple[float, bool]]

_MOST_GAINS = 40


def search_with(descend: Descend, describe: Describe) -> Searcher:
    def search(
        state: Any,
        systematics: SystematicsTable,
        search_state: SearchState,
        slack: float,
        patience: int,
        noise: float,
    ) -> tuple[float, bool]:
        """Descend from `search_state.x`, then try moves from the best minimum so far.

        It ends when no move is left, or `patience` moves in a row have gained nothing. Returns
        the NLL at `search_state.best`, and whether that is a minimum.
        """
        x, best = search_state.x, search_state.best
        least, settled, pending, left, gains = math.inf, False, 0, 0, 0
        for p in range(x.size):
            search_state.trial_lower[p], search_state.trial_upper[p] = (
                search_state.lower[p],
                search_state.upper[p],
            )
            best[p] = x[p] = min(max(x[p], search_state.lower[p]), search_state.upper[p])
        previous = math.inf  # where the last descent of this trial ended
        while True:
            stay_between_kinks(systematics, search_state)
            value, converged = descend(state, search_state, least if settled else math.inf)
            confined = False
            for p in range(x.size):
                confined |= search_state.lower[p] < search_state.trial_lower[p] == x[p]
                confined |= search_state.upper[p] > search_state.trial_upper[p] == x[p]
                search_state.trial_lower[p], search_state.trial_upper[p] = (
                    search_state.lower[p],
                    search_state.upper[p],
                )
            if value < least - noise or (converged and not settled and value < least + noise):
                # If it is better already at the end of its stretch, let it go on.
                if confined and value < previous - noise:
                    previous = value
                    cross_kinks(systematics, search_state)
                    continue
                least, settled = value, converged
                for p in range(x.size):
                    best[p] = x[p]
                describe(state, search_state)
                pending = list_moves(systematics, search_state, least, slack) if patience else 0
                left, gains = patience, gains + 1
            if not (pending and left) or gains > _MOST_GAINS:
                return least, settled
            begin_cheapest(systematics, search_state, pending)
            pending, left, previous = pending - 1, left - 1, math.inf

    return search
