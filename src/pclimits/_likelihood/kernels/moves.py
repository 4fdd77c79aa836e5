"""Where a lower minimum than the present one could lie.

The Poisson terms are convex in the rates, so their tangent at a minimum bounds them from below.
A move's *tangent cost* is its change of the rates times the residuals, plus its change of the
constraints. That is the least that it can add to the NLL, however the linear parameters respond.
If the rates were linear in the move, the cost would be half its length squared. A move is worth a
fit if it costs less than a fraction of that, the `slack`, which allows for the cross terms.

Nor can a move help if its constraints alone cost more than the whole of the present NLL. That
sets its `reach`. And a sample gains nothing by growing beyond all that its bins hold.
"""

import math

import numpy as np

from pclimits._likelihood.kernels.arrays import Outlook, Terrain
from pclimits._likelihood.kernels.jit import shared

# The interpolations turn only inside +-1, where they are polynomials of the sixth degree.
_FAR = np.array([1.25, 1.5, 2, 2.5, 3, 4, 5])
KNOTS = np.concatenate([-_FAR[::-1], np.linspace(-1.0, 1.0, 17), _FAR])

# The columns of `Outlook.moves`. A move takes one systematic to START, between LOW and HIGH. Or
# it swings one block, by START sigma of its normsys and LOW sigma of its histosys, with
# the normsys numbered HIGH, if that is not negative, at its dip.
_COST, _TARGET, _START, _LOW, _HIGH = range(5)
_NEXT_DOOR = 0.1  # a knot this near the minimum says nothing of another
_SHAPE_PARTS = (0.0, 0.3, 0.6, 0.8)  # of a swing's length


@shared
def list_moves(terrain: Terrain, outlook: Outlook, least: float, slack: float) -> int:
    """Fill in the moves that are worth a fit, given the NLL `least`. Returns how many."""
    reach = 1.15 * math.sqrt(2 * max(least, 0.0)) + 0.15  # with room for the gaps between knots
    count = 0
    _find_margins(outlook, reach, slack)
    for p in terrain.systematics:
        if outlook.gains[1, p] < 0 and outlook.lower[p] < outlook.upper[p]:
            count = _list_stretches(outlook, p, reach, slack, count)
    for block in range(terrain.block_growth.size):
        if terrain.block_growth[block] > 0:
            count = _list_swing(terrain, outlook, block, min(reach, KNOTS[-1]), slack, count)
    return count


@shared
def _find_margins(outlook: Outlook, reach: float, slack: float) -> None:
    """A quick look at all parameters at once: `gains[1]` is negative if any knot is promising."""
    margins, best, centre = outlook.gains[1], outlook.best, outlook.centre
    for p in range(margins.size):
        margins[p] = 0.0
    for k in range(KNOTS.size):
        knot, tangents = KNOTS[k], outlook.tangents[k]
        for p in range(margins.size):
            step, pull = knot - best[p], knot - centre[p]
            margin = tangents[p] + step * (pull - 0.5 * (1 + slack) * step)
            margins[p] += min(margin, 0.0) * (abs(pull) <= reach)


@shared
def _cost(outlook: Outlook, p: int, k: int) -> float:
    here, centre = outlook.best[p], outlook.centre[p]
    return float(outlook.tangents[k, p] + 0.5 * ((KNOTS[k] - centre) ** 2 - (here - centre) ** 2))


@shared
def _list_stretches(outlook: Outlook, p: int, reach: float, slack: float, count: int) -> int:
    """One move for each promising stretch of a systematic's range.

    Stretches end where the interpolation turns and where the cost has a hump, so that each holds
    one minimum at most.
    """
    here, tangent = outlook.best[p], outlook.tangents[:, p]
    low = max(outlook.centre[p] - reach, outlook.lower[p])
    high = min(outlook.centre[p] + reach, outlook.upper[p])
    last, first, cheapest = KNOTS.size - 1, 0, math.inf
    for k in range(KNOTS.size):
        cost, distance = _cost(outlook, p, k), abs(KNOTS[k] - here)
        promising = cost < 0.5 * slack * distance**2 and distance > _NEXT_DOOR
        promising = promising and low <= KNOTS[k] <= high
        cheapest = min(cheapest, cost) if promising else cheapest
        if 0 < k < last:
            turns = (tangent[k] - tangent[k - 1]) * (tangent[k + 1] - tangent[k]) < 0
            if not (turns or _cost(outlook, p, k - 1) < cost > _cost(outlook, p, k + 1)):
                continue
        if k > 0 and cheapest < math.inf:
            move = outlook.moves[count]
            move[_COST], move[_TARGET] = cheapest, p
            move[_START] = _start_between(outlook, p, first, k, low, high)
            move[_LOW] = KNOTS[first - 1] if first > 0 else -math.inf
            move[_HIGH] = KNOTS[k + 1] if k < last else math.inf
            count += 1
        first, cheapest = k, cost if promising else math.inf
    return count


@shared
def _start_between(
    outlook: Outlook, p: int, first: int, last: int, low: float, high: float
) -> float:
    """The cheapest knot inside a stretch. From its ends, a fit could go either way."""
    start, cheapest = min(max((KNOTS[first] + KNOTS[last]) / 2, low), high), math.inf
    for k in range(first + 1, last):
        if _cost(outlook, p, k) < cheapest and low <= KNOTS[k] <= high:
            start, cheapest = KNOTS[k], _cost(outlook, p, k)
    return float(start)


@shared
def _shape_gains(terrain: Terrain, outlook: Outlook, block: int) -> float:
    """Put the best step of a block's histosys in `gains[0]`, and return its length."""
    up, down = outlook.gains[0], outlook.gains[1]
    for p in range(up.size):
        up[p] = down[p] = 0.0
    for member in range(terrain.block_members[block], terrain.block_members[block + 1]):
        cell = terrain.member_cell[member]
        force = outlook.residual[terrain.cell_bin[cell]] * outlook.cell_factor[cell]
        for s in range(terrain.cell_shapes[cell], terrain.cell_shapes[cell + 1]):
            up[terrain.shape_par[s]] -= force * terrain.shape_up[s]
            down[terrain.shape_par[s]] -= force * terrain.shape_down[s]
    total = 0.0
    for p in range(up.size):
        up[p] = max(up[p], 0.0) if up[p] > down[p] else -max(down[p], 0.0)
        total += up[p] ** 2
    return math.sqrt(total)


@shared
def _list_swing(
    terrain: Terrain, outlook: Outlook, block: int, reach: float, slack: float, count: int
) -> int:
    """A move of all of one sample's systematics together, since their effects multiply.

    Several normsys can blow up a small sample, also after its histosys, or the dip of one
    normsys, have made it negative.
    """
    force = lever = size = variation = rates = 0.0
    for member in range(terrain.block_members[block], terrain.block_members[block + 1]):
        cell = terrain.member_cell[member]
        factor, residual = outlook.cell_factor[cell], outlook.residual[terrain.cell_bin[cell]]
        force += residual * factor * outlook.cell_base[cell]
        lever += abs(residual * factor) * terrain.cell_spread[cell]
        size += abs(factor * outlook.cell_base[cell])
        variation += abs(factor) * terrain.cell_spread[cell]
        rates += outlook.useful[terrain.cell_bin[cell]]
    growth = terrain.block_growth[block]
    if not size > 0 or (abs(force) * growth + lever) * growth * math.exp(growth * reach) < 0.3:
        return count
    lever = _shape_gains(terrain, outlook, block) if lever > 0 else 0.0
    move = outlook.moves[count]
    move[_COST], move[_TARGET] = math.inf, -1 - block
    for part in _SHAPE_PARTS:
        shape = part * reach
        enough = math.log(max(rates / max(size, variation * shape - size), 1.0)) / growth
        norm = min(reach * math.sqrt(1 - part**2), enough)
        rise, linear_cost = math.expm1(growth * norm), 0.5 * (norm**2 + shape**2)
        cost = linear_cost + force * (rise - growth * norm) - lever * shape * rise
        if cost < slack * linear_cost and cost < move[_COST]:
            move[_COST], move[_START], move[_LOW], move[_HIGH] = cost, norm, shape, -1
    for n in range(terrain.block_norms[block], terrain.block_norms[block + 1] if force > 0 else 0):
        dip, others = terrain.norm_least[n], 1 - terrain.norm_direction[n] ** 2
        if dip < 0 and others > 1e-6:
            enough = math.log(max(rates / (size * -dip), 1.0)) / (growth * others)
            norm = min(reach / math.sqrt(others), enough)
            linear_cost = 0.5 * (others * norm**2 + terrain.norm_dip[n] ** 2)
            cost = linear_cost + force * (dip * math.exp(growth * others * norm) - 1)
            if cost < slack * linear_cost and cost < move[_COST]:
                move[_COST], move[_START], move[_LOW], move[_HIGH] = cost, norm, 0.0, n
    return count + 1 if move[_COST] < math.inf else count


@shared
def begin_cheapest(terrain: Terrain, outlook: Outlook, count: int) -> None:
    """Make the cheapest of the first `count` moves the next trial, and take it off the list."""
    moves, x, cheapest = outlook.moves, outlook.x, 0
    for index in range(count):
        cheapest = index if moves[index, _COST] < moves[cheapest, _COST] else cheapest
    move, target = moves[cheapest], int(moves[cheapest, _TARGET])
    for p in range(x.size):
        x[p] = outlook.best[p]
    if target >= 0:
        x[target] = move[_START]
        outlook.trial_lower[target] = max(move[_LOW], outlook.lower[target])
        outlook.trial_upper[target] = min(move[_HIGH], outlook.upper[target])
    else:
        block = -1 - target
        length = _shape_gains(terrain, outlook, block)
        for p in range(x.size if length > 0 else 0):
            x[p] += move[_LOW] * outlook.gains[0, p] / length
        for n in range(terrain.block_norms[block], terrain.block_norms[block + 1]):
            x[terrain.norm_par[n]] += move[_START] * terrain.norm_direction[n]
        if move[_HIGH] >= 0:
            x[terrain.norm_par[int(move[_HIGH])]] = terrain.norm_dip[int(move[_HIGH])]
    for p in range(x.size):
        x[p] = min(max(x[p], outlook.trial_lower[p]), outlook.trial_upper[p])
    for column in range(move.size):
        move[column] = moves[count - 1, column]
