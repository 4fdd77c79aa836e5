"""From a local minimum to the global one, by any local minimiser.

The compiled engine compiles this search, and the pyhf engine runs it as plain Python.
"""

import math
from collections.abc import Callable
from typing import Any

from pclimits._likelihood.kernels.arrays import Outlook, Terrain
from pclimits._likelihood.kernels.moves import begin_cheapest, list_moves

# Given the engine's own state: move `outlook.x` downhill within the trial's bounds, and return the
# NLL and whether that is a minimum. It may give up once it cannot beat the NLL that it is given.
Descend = Callable[[Any, Outlook, float], tuple[float, bool]]
# Fill in the outlook from `outlook.best`, where the last descent ended.
Survey = Callable[[Any, Outlook], None]
Searcher = Callable[[Any, Terrain, Outlook, float, int, float], tuple[float, bool]]

_MOST_GAINS = 40


def search_with(descend: Descend, survey: Survey) -> Searcher:
    def search(
        state: Any, terrain: Terrain, outlook: Outlook, slack: float, patience: int, noise: float
    ) -> tuple[float, bool]:
        """Descend from `outlook.x`, then try moves from the best minimum so far.

        It ends when no move is left, or `patience` moves in a row have gained nothing. Returns
        the NLL at `outlook.best`, and whether that is a minimum.
        """
        x, best = outlook.x, outlook.best
        least, settled, pending, left, gains = math.inf, False, 0, 0, 0
        for p in range(x.size):
            outlook.trial_lower[p], outlook.trial_upper[p] = outlook.lower[p], outlook.upper[p]
            best[p] = x[p] = min(max(x[p], outlook.lower[p]), outlook.upper[p])
        while True:
            value, converged = descend(state, outlook, least if settled else math.inf)
            confined = False
            for p in range(x.size):
                confined |= outlook.lower[p] < outlook.trial_lower[p] == x[p]
                confined |= outlook.upper[p] > outlook.trial_upper[p] == x[p]
                outlook.trial_lower[p], outlook.trial_upper[p] = outlook.lower[p], outlook.upper[p]
            if value < least - noise or (converged and not settled and value < least + noise):
                if confined:  # it is better already at the end of its stretch, so let it go on
                    continue
                least, settled = value, converged
                for p in range(x.size):
                    best[p] = x[p]
                survey(state, outlook)
                pending = list_moves(terrain, outlook, least, slack) if patience else 0
                left, gains = patience, gains + 1
            if not (pending and left) or gains > _MOST_GAINS:
                return least, settled
            begin_cheapest(terrain, outlook, pending)
            pending, left = pending - 1, left - 1

    return search
