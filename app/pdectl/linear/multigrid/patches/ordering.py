"""Orders of elimination: for a small patch's skyline, and for a large patch's fronts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdectl.linear.multigrid.patches.schwarz import Graph
from pdectl.runtime.kernels import helper, index, kernel, unsigned
from pdectl.runtime.parallel import Array

NORMALS = np.array(
    [
        [1, 0, 0, 1, 1, 1, 1, 0, 0, 1, 1, 1, 1, 0],
        [0, 1, 0, 1, -1, 0, 0, 1, 1, 1, 1, -1, -1, 0],
        [0, 0, 1, 0, 0, 1, -1, 1, -1, 1, -1, 1, -1, 0],
        [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1],
    ],
    np.float32,
)
"""Of the planes that may dissect: across the axes, the faces' and cube's diagonals, and time."""
BINS, LEAF = 32, 8
"""The places that are tried for each plane, and the most groups that are not dissected further."""


def profile_order(graph: Graph, first: Array, members: Array, late: Array) -> tuple[Array, Array]:
    """Put each patch into the reverse Cuthill–McKee order, with the ``late`` groups last.

    Returns the permutation of ``members``, and then how many members back each one's row reaches.
    """
    order, width = unsigned(np.arange(len(members))), np.zeros(len(members), np.int32)
    place, queue = np.full(len(late), -1, np.int32), np.empty_like(order)
    _order_patches(graph, first, members, late, order, width, place, queue)
    return order, width


@kernel
def _order_patches(
    graph: Graph,
    first: Array,
    members: Array,
    late: Array,
    orders: Array,
    widths: Array,
    place: Array,
    queue: Array,
) -> None:
    for patch in range(len(first) - 1):
        order, width = orders[first[patch] : first[patch + 1]], widths[first[patch] :]
        n, count = len(order), 0
        for _ in range(2):  # the first search finds a peripheral start for the second
            _search(graph, members, order, place, queue)
            for i in range(n):
                order[i] = queue[n - 1 - i]
        for postponed in (False, True):
            for i in range(n - 1, -1, -1):
                if (late[members[queue[i]]] != 0) == postponed:
                    order[count], place[members[queue[i]]] = queue[i], count
                    count += 1
        for i in range(n):
            group = members[order[i]]
            for k in range(graph.start[group], graph.start[group + 1]):
                j = place[graph.neighbour[k]]
                if j >= 0:
                    width[max(i, j)] = max(width[max(i, j)], abs(i - j))
        for i in range(n):
            place[members[order[i]]] = -1


@helper
def _search(graph: Graph, members: Array, order: Array, place: Array, queue: Array) -> None:
    """List a patch in ``queue``, breadth first."""
    done = found = 0
    for i in range(len(order)):
        place[members[order[i]]] = i
    for seed in order:
        if place[members[seed]] >= 0:
            queue[found], place[members[seed]] = seed, -1
            found += 1
        while done < found:
            group = members[queue[done]]
            for k in range(graph.start[group], graph.start[group + 1]):
                j = place[graph.neighbour[k]]
                if j >= 0:
                    queue[found], place[graph.neighbour[k]] = order[j], -1
                    found += 1
            done += 1


class Fronts(NamedTuple):
    """The tree of a dissection. Its root is front 0, and parents come before their children."""

    order: Array
    place: Array
    """Of each group in the order."""
    pivots: Array
    end: Array
    """A front eliminates the places from ``pivots`` to ``end``."""
    left: Array
    """Its first child, which the second follows; or 0."""
    sequence: Array
    """Of the fronts' elimination."""
    rim_at: Array
    rims: Array
    """From ``rim_at`` on, the later places that a front touches, in rising order."""


def dissection(graph: Graph, points: Array) -> Fronts:
    """George's nested dissection by planes, for groups at these ``points`` in space and time."""
    n, planes = len(points), NORMALS.shape[1]
    tree, numbers = (
        np.zeros((2 * n + 1, 5), np.int64),
        np.tile(np.arange(n, dtype=np.int32), (4, 1)),
    )
    tree[0, 2], numbers[3] = n, -1
    work = (
        np.empty((2, planes), np.float32),
        np.empty((2, n, planes), np.uint8),
        np.empty((2, planes, BINS), np.int64),
    )
    count = _dissect(graph, points @ NORMALS, tree, numbers, *work)
    low, pivots, end, left, rim = tree[:count].T.copy()
    rims, rim_at = np.empty(rim.sum(), np.uint32), np.append(0, rim.cumsum())
    order, place = unsigned(numbers[:2].copy())
    fronts = Fronts(order, place, pivots, end, left, np.lexsort((-low, end)), rim_at, rims)
    _list_rims(graph, fronts, np.full(n, -1, np.int32))
    shift = n * np.arange(count).repeat(rim)
    rims[:] = np.sort(shift + rims) - shift
    return fronts


@kernel
def _list_rims(graph: Graph, fronts: Fronts, seen: Array) -> None:
    """A front touches its pivots' neighbours, and its children's rims."""
    for f in fronts.sequence:
        at, end, left = fronts.rim_at[f], fronts.end[f], fronts.left[f]
        for i in range(fronts.pivots[f], end):
            for k in range(graph.start[fronts.order[i]], graph.start[fronts.order[i] + 1]):
                j = fronts.place[graph.neighbour[k]]
                if j >= end and seen[j] != f:
                    fronts.rims[at], seen[j], at = j, f, at + 1
        for k in range(fronts.rim_at[left], fronts.rim_at[left + 2] if left else 0):
            j = fronts.rims[k]
            if j >= end and seen[j] != f:
                fronts.rims[at], seen[j], at = j, f, at + 1


@kernel
def _dissect(
    graph: Graph,
    heights: Array,
    tree: Array,
    numbers: Array,
    extent: Array,
    bins: Array,
    counts: Array,
) -> int:
    """Cut each range of the order into two parts, which join the list, and their separator.

    A row of ``tree`` is a range's start, its separator's start, its end, first child and rim size.
    """
    order, place, parted, seen = numbers[0], numbers[1], numbers[2], numbers[3]
    own, highest, front, fronts = bins[0], bins[1], 0, 1
    while front < fronts:
        low, high = tree[front, 0], tree[front, 2]
        _fill_bins(heights, order[low:high], extent, own[low:high])
        rim = 0
        for i in range(low, high):
            top = highest[i]
            for d in range(len(top)):
                top[d] = own[i, d]
            for k in range(graph.start[order[i]], graph.start[order[i] + 1]):
                j = place[graph.neighbour[k]]
                if j >= high:
                    rim, seen[j] = rim + (seen[j] != front), front
                elif j >= low and high - low > LEAF:
                    for d in range(len(top)):
                        top[d] = max(top[d], own[index(j), d])
        normal, cut = _best_plane(own[low:high], highest[low:high], counts)
        count = start = low
        for part in range(3 if cut else 0):
            start = count
            for i in range(low, high):
                if part == (1 if own[i, normal] >= cut else 2 if highest[i, normal] >= cut else 0):
                    parted[count], place[order[i]] = order[i], count
                    count += 1
            if part < 2:
                tree[fronts, 0], tree[fronts, 2] = start, count
                fronts += 1
        for i in range(low, count):
            order[i] = parted[i]
        tree[front, 1], tree[front, 3], tree[front, 4] = start, fronts - 2 if cut else 0, rim
        front += 1
    return fronts


@helper
def _fill_bins(heights: Array, groups: Array, extent: Array, bins: Array) -> None:
    """Sort the groups into equal bins along each normal."""
    least, scale = extent[0], extent[1]
    for d in range(len(least)):
        least[d], scale[d] = np.inf, -np.inf
    for group in groups:
        for d in range(len(least)):
            least[d], scale[d] = min(least[d], heights[group, d]), max(scale[d], heights[group, d])
    for d in range(len(least)):
        # The odd number keeps the nodes of a regular grid off the bins' borders.
        scale[d] = (BINS - 0.137) / (scale[d] - least[d]) if scale[d] > least[d] else 0.0
    for i in range(len(groups)):
        for d in range(len(least)):
            bins[i, d] = int((heights[groups[i], d] - least[d]) * scale[d]) % BINS


@helper
def _best_plane(own: Array, highest: Array, counts: Array) -> tuple[int, int]:
    """The smallest separator for its balance: its normal, and the bin above it or 0 if none.

    ``highest`` has the highest bins among each group and its neighbours.
    """
    best, least = (0, 0), np.inf
    if len(own) <= LEAF:
        return best
    for d in range(own.shape[1]):
        for cut in range(BINS):
            counts[0, d, cut] = counts[1, d, cut] = 0
    for i in range(len(own)):
        for d in range(own.shape[1]):
            counts[0, d, own[i, d]] += 1
            counts[1, d, highest[i, d]] += 1
    for d in range(own.shape[1]):
        below = left = 0
        for cut in range(1, BINS):
            below, left = below + counts[0, d, cut - 1], left + counts[1, d, cut - 1]
            size, balance = below - left + 0.5, left * (len(own) - below)
            if size < least * balance:
                best, least = (d, cut), size / balance
    return best
