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

from pclimits._likelihood.kernels.arrays import SearchState, SystematicsTable
from pclimits._likelihood.kernels.jit import shared

# The interpolations turn only inside +-1, where they are polynomials of the sixth degree.
_FAR = np.array([1.25, 1.5, 2, 2.5, 3, 4, 5])
KNOTS = np.concatenate([-_FAR[::-1], np.linspace(-1.0, 1.0, 17), _FAR])
_NEAR_BELOW, _NEAR_ABOVE = (int(np.abs(KNOTS - pull).argmin()) for pull in (-0.75, 0.75))

# The columns of `Outlook.moves`. A move takes one systematic to START, between LOW and HIGH. Or
# it swings one block, by START sigma of its normsys and LOW sigma of its histosys, with
# the normsys numbered HIGH, if that is not negative, at its dip.
_COST, _TARGET, _START, _LOW, _HIGH = range(5)
_BOTH_SIDES = 0.2  # a slack between those of a screened and of a thorough search
_NEXT_DOOR = 0.1  # a knot this near the minimum says nothing of another
_SHAPE_PARTS = (0.0, 0.3, 0.6, 0.8)  # of a swing's length
_KNOT_GAP = 0.15  # room, relative and absolute, for a minimum that lies between two knots
_LEAST_BEND = 0.3  # a sample that bends the NLL less cannot outweigh a constraint, which gives 1


@shared
def list_moves(
    systematics: SystematicsTable, search_state: SearchState, least: float, slack: float
) -> int:
    """Fill in the moves that are worth a fit, given the NLL `least`. Returns how many."""
    reach = (1 + _KNOT_GAP) * math.sqrt(2 * max(least, 0.0)) + _KNOT_GAP
    count = 0
    _find_margins(search_state, reach, slack)
    for p in systematics.systematics:
        if search_state.margin[p] < 0 and search_state.lower[p] < search_state.upper[p]:
            count = _list_stretches(search_state, p, reach, slack, count)
    for block in range(systematics.block_growth.size):
        if systematics.block_growth[block] > 0:
            count = _list_swing(
                systematics, search_state, block, min(reach, KNOTS[-1]), slack, count
            )
    for kinked in range(systematics.kinked_par.size):
        if systematics.kinked_anchored[kinked]:
            count = _list_neighbours(systematics, search_state, kinked, slack, count)
    return count


@shared
def _list_neighbours(
    systematics: SystematicsTable, search_state: SearchState, kinked: int, slack: float, count: int
) -> int:
    """Moves past the anchors on either side, since each anchor can split a minimum in two.

    A search with little slack goes past the nearer one only.
    """
    p, kinks = systematics.kinked_par[kinked], systematics.kink
    here, first = search_state.best[p], np.intp(systematics.kinked_kinks[kinked])
    last, below = np.intp(systematics.kinked_kinks[kinked + 1]) - 1, first
    while below + 1 < last and kinks[below + 1] <= here:
        below += 1
    nearer = -1 if here - kinks[below] < kinks[below + 1] - here else 1
    for side in (nearer, -nearer):
        if first <= below + side < last and (side == nearer or slack > _BOTH_SIDES):
            low = max(kinks[below + side], search_state.lower[p])
            high = min(kinks[below + side + 1], search_state.upper[p])
            if low < high:
                move = search_state.moves[count]
                move[_COST], move[_TARGET], move[_START] = -math.inf, p, (low + high) / 2
                move[_LOW], move[_HIGH] = low, high
                count += 1
    return count


@shared
def stay_between_kinks(systematics: SystematicsTable, search_state: SearchState) -> None:
    """Narrow the bounds of the next descent to a range in which the yields are smooth.

    They end a hair before each kink, so that a slope there is that of the inside.
    """
    x, lower, upper = search_state.x, search_state.trial_lower, search_state.trial_upper
    for kinked in range(systematics.kinked_par.size):
        p = systematics.kinked_par[kinked]
        first, end = systematics.kinked_kinks[kinked], systematics.kinked_kinks[kinked + 1]
        for index in range(first, end):
            kink = systematics.kink[index]
            hair = systematics.kinked_hair[kinked]
            if kink < upper[p] - hair and kink > lower[p] - hair and x[p] >= kink:
                lower[p] = kink + hair if kink > search_state.lower[p] else lower[p]
            elif kink > lower[p] + hair and kink < upper[p] + hair:
                upper[p] = kink - hair if kink < search_state.upper[p] else upper[p]
        x[p] = min(max(x[p], lower[p]), upper[p])


@shared
def cross_kinks(systematics: SystematicsTable, search_state: SearchState) -> None:
    """Take each parameter that has come to rest against a kink to its other side."""
    x = search_state.x
    for kinked in range(systematics.kinked_par.size):
        p = systematics.kinked_par[kinked]
        first, end = systematics.kinked_kinks[kinked], systematics.kinked_kinks[kinked + 1]
        for index in range(first, end):
            kink = systematics.kink[index]
            if abs(x[p] - kink) < 2 * systematics.kinked_hair[kinked]:
                x[p] = min(max(2 * kink - x[p], search_state.lower[p]), search_state.upper[p])


@shared
def _find_margins(search_state: SearchState, reach: float, slack: float) -> None:
    """Fill in `margin`, by a quick look at all parameters at once."""
    margins, best, centre = search_state.margin, search_state.best, search_state.centre
    for p in range(margins.size):
        margins[p] = 0.0
    for k in range(KNOTS.size):
        knot, tangents = KNOTS[k], search_state.tangents[k]
        for p in range(margins.size):
            step, pull = knot - best[p], knot - centre[p]
            margin = tangents[p] + step * (pull - 0.5 * (1 + slack) * step)
            margins[p] += min(margin, 0.0) * (abs(pull) <= reach)


@shared
def _cost(search_state: SearchState, p: int, k: int) -> float:
    here, centre = search_state.best[p], search_state.centre[p]
    return float(
        search_state.tangents[k, p] + 0.5 * ((KNOTS[k] - centre) ** 2 - (here - centre) ** 2)
    )


@shared
def _list_stretches(
    search_state: SearchState, p: int, reach: float, slack: float, count: int
) -> int:
    """One move for each promising stretch of a systematic's range.

    Stretches end where the interpolation turns and where the cost has a hump, so that each holds
    one minimum at most.
    """
    here, tangent = search_state.best[p], search_state.tangents[:, p]
    low = max(search_state.centre[p] - reach, search_state.lower[p])
    high = min(search_state.centre[p] + reach, search_state.upper[p])
    last, first, cheapest = KNOTS.size - 1, 0, math.inf
    for k in range(KNOTS.size):
        cost, distance = _cost(search_state, p, k), abs(KNOTS[k] - here)
        promising = cost < 0.5 * slack * distance**2 and distance > _NEXT_DOOR
        promising = promising and low <= KNOTS[k] <= high
        cheapest = min(cheapest, cost) if promising else cheapest
        if 0 < k < last:
            turns = (tangent[k] - tangent[k - 1]) * (tangent[k + 1] - tangent[k]) < 0
            if not (turns or _cost(search_state, p, k - 1) < cost > _cost(search_state, p, k + 1)):
                continue
        if k > 0 and cheapest < math.inf:
            start = _start_between(search_state, p, first, k, low, high)
            # From beyond +-1, where the interpolation is straight, a step can leap over a minimum
            # in its curved part. So that part gets a start too, if the tangent falls there.
            inner = _NEAR_BELOW if start < 0 else _NEAR_ABOVE
            leaps = abs(start) > 1 and first < inner < k and _cost(search_state, p, inner) < 0
            for again in range(1 + leaps):
                move = search_state.moves[count]
                move[_COST], move[_TARGET] = cheapest, p
                move[_START] = KNOTS[inner] if again else start
                move[_LOW] = KNOTS[first - 1] if first > 0 else -math.inf
                move[_HIGH] = KNOTS[k + 1] if k < last else math.inf
                count += 1
        first, cheapest = k, cost if promising else math.inf
    return count


@shared
def _start_between(
    search_state: SearchState, p: int, first: int, last: int, low: float, high: float
) -> float:
    """The cheapest knot inside a stretch. From its ends, a fit could go either way."""
    start, cheapest = min(max((KNOTS[first] + KNOTS[last]) / 2, low), high), math.inf
    for k in range(first + 1, last):
        if _cost(search_state, p, k) < cheapest and low <= KNOTS[k] <= high:
            start, cheapest = KNOTS[k], _cost(search_state, p, k)
    return float(start)


@shared
def _shape_gains(systematics: SystematicsTable, search_state: SearchState, block: int) -> float:
    """Put the best step of a block's histosys in `shape_step`, and return its length."""
    up, down, step = search_state.up_gain, search_state.down_gain, search_state.shape_step
    for p in range(up.size):
        up[p] = down[p] = 0.0
    for member in range(systematics.block_members[block], systematics.block_members[block + 1]):
        cell = systematics.member_cell[member]
        force = search_state.residual[systematics.cell_bin[cell]] * search_state.cell_factor[cell]
        for s in range(systematics.cell_shapes[cell], systematics.cell_shapes[cell + 1]):
            up[systematics.shape_par[s]] -= force * systematics.shape_up[s]
            down[systematics.shape_par[s]] -= force * systematics.shape_down[s]
    total = 0.0
    for p in range(up.size):
        step[p] = max(up[p], 0.0) if up[p] > down[p] else -max(down[p], 0.0)
        total += step[p] ** 2
    return math.sqrt(total)


@shared
def _list_swing(
    systematics: SystematicsTable,
    search_state: SearchState,
    block: int,
    reach: float,
    slack: float,
    count: int,
) -> int:
    """A move of all of one sample's systematics together, since their effects multiply.

    Several normsys can blow up a small sample, also after its histosys, or the dip of one
    normsys, have made it negative.
    """
    force = lever = size = variation = rates = 0.0
    for member in range(systematics.block_members[block], systematics.block_members[block + 1]):
        cell = systematics.member_cell[member]
        factor, residual = (
            search_state.cell_factor[cell],
            search_state.residual[systematics.cell_bin[cell]],
        )
        force += residual * factor * search_state.cell_base[cell]
        lever += abs(residual * factor) * systematics.cell_spread[cell]
        size += abs(factor * search_state.cell_base[cell])
        variation += abs(factor) * systematics.cell_spread[cell]
        rates += search_state.useful[systematics.cell_bin[cell]]
    growth = systematics.block_growth[block]
    if (
        not size > 0
        or (abs(force) * growth + lever) * growth * math.exp(growth * reach) < _LEAST_BEND
    ):
        return count
    lever = _shape_gains(systematics, search_state, block) if lever > 0 else 0.0
    move = search_state.moves[count]
    move[_COST], move[_TARGET] = math.inf, -1 - block
    for part in _SHAPE_PARTS:
        shape = part * reach
        enough = math.log(max(rates / max(size, variation * shape - size), 1.0)) / growth
        norm = min(reach * math.sqrt(1 - part**2), enough)
        rise, linear_cost = math.expm1(growth * norm), 0.5 * (norm**2 + shape**2)
        cost = linear_cost + force * (rise - growth * norm) - lever * shape * rise
        if cost < slack * linear_cost and cost < move[_COST]:
            move[_COST], move[_START], move[_LOW], move[_HIGH] = cost, norm, shape, -1
    for n in range(
        systematics.block_norms[block], systematics.block_norms[block + 1] if force > 0 else 0
    ):
        dip, others = systematics.norm_least[n], 1 - systematics.norm_direction[n] ** 2
        if dip < 0 and others > 1e-6:
            enough = math.log(max(rates / (size * -dip), 1.0)) / (growth * others)
            norm = min(reach / math.sqrt(others), enough)
            linear_cost = 0.5 * (others * norm**2 + systematics.norm_dip[n] ** 2)
            cost = linear_cost + force * (dip * math.exp(growth * others * norm) - 1)
            if cost < slack * linear_cost and cost < move[_COST]:
                move[_COST], move[_START], move[_LOW], move[_HIGH] = cost, norm, 0.0, n
    return count + 1 if move[_COST] < math.inf else count


@shared
def begin_cheapest(systematics: SystematicsTable, search_state: SearchState, count: int) -> None:
    """Make the cheapest of the first `count` moves the next trial, and take it off the list."""
    moves, x, cheapest = search_state.moves, search_state.x, 0
    for index in range(count):
        cheapest = index if moves[index, _COST] < moves[cheapest, _COST] else cheapest
    move, target = moves[cheapest], int(moves[cheapest, _TARGET])
    for p in range(x.size):
        x[p] = search_state.best[p]
    if target >= 0:
        x[target] = move[_START]
        search_state.trial_lower[target] = max(move[_LOW], search_state.lower[target])
        search_state.trial_upper[target] = min(move[_HIGH], search_state.upper[target])
    else:
        block = -1 - target
        length = _shape_gains(systematics, search_state, block)
        for p in range(x.size if length > 0 else 0):
            x[p] += move[_LOW] * search_state.shape_step[p] / length
        for n in range(systematics.block_norms[block], systematics.block_norms[block + 1]):
            x[systematics.norm_par[n]] += move[_START] * systematics.norm_direction[n]
        if move[_HIGH] >= 0:
            x[systematics.norm_par[int(move[_HIGH])]] = systematics.norm_dip[int(move[_HIGH])]
    for p in range(x.size):
        x[p] = min(max(x[p], search_state.trial_lower[p]), search_state.trial_upper[p])
    for column in range(move.size):
        move[column] = moves[count - 1, column]
