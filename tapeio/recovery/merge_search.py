"""The cheapest alignment of two short stretches, by Dijkstra's search."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence

from tapeio.recovery.merge_columns import Column, joined
from tapeio.recovery.merge_costs import Costs, as_pieces, may_hold

_MOST_PIECES = 12
# A larger problem is solved a window at a time, which keeps the time linear.
_LARGEST_AREA = 40_000
_WINDOW = 40
# An unmatched block shifts all that follow. A window cannot see that cost, so there the block counts double.
_OUT_OF_STEP = 2
# Breaks ties in favour of matching early, as suits a read that was cut short.
_AT_THE_END = 1e-4

# How many columns of each side are aligned so far.
State = tuple[int, int]


class Search:
    def __init__(self, left: Sequence[Column], right: Sequence[Column], splits: bool) -> None:
        self._left, self._right, self._splits = left, right, splits
        self._costs = Costs(left, right)
        self._weight = 1 if len(left) * len(right) <= _LARGEST_AREA else _OUT_OF_STEP

    def columns(self) -> Iterator[Column]:
        left, right = self._left, self._right
        i = j = 0
        while i < len(left) and j < len(right):
            whole = (len(left) - i) * (len(right) - j) <= _LARGEST_AREA
            path = self._cheapest((i, j), len(left) + len(right) if whole else i + j + _WINDOW)
            # The end of a window's path was chosen blind to what follows, so only its first half is kept.
            for next_i, next_j in path if whole else path[: len(path) // 2 + 1]:
                columns = [*left[i:next_i], *right[j:next_j]]
                yield joined(columns) if len(columns) > 1 else columns[0]
                i, j = next_i, next_j
        yield from left[i:]
        yield from right[j:]

    def _cheapest(self, start: State, goal: int) -> list[State]:
        """The states on the way to having aligned `goal` columns in all."""
        came_from: dict[State, State] = {}
        queue: list[tuple[float, int, State, State]] = [(0, 0, start, start)]
        while True:
            cost, _, state, previous = heapq.heappop(queue)
            if state in came_from:
                continue
            came_from[state] = previous
            if sum(state) >= goal:
                break
            i, j = state
            for step, following in self._moves(i, j):
                if step is not None and following not in came_from:
                    # Among equals: the furthest first, and the left side's columns before the right's.
                    next_i, next_j = following
                    rank = -2 * (next_i + next_j) - (next_j > j)
                    heapq.heappush(queue, (round(cost + step, 6), rank, following, state))
        path = []
        while state != start:
            path.append(state)
            state = came_from[state]
        return path[::-1]

    def _moves(self, i: int, j: int) -> Iterator[tuple[float | None, State]]:
        left, right = self._left, self._right
        if i < len(left):
            yield self._weight * self._costs.unmatched(left[i]) - _AT_THE_END * (j == len(right)), (i + 1, j)
        if j < len(right):
            yield self._weight * self._costs.unmatched(right[j]) - _AT_THE_END * (i == len(left)), (i, j + 1)
        if i == len(left) or j == len(right):
            return
        between_matches = self._may_match(i - 1, j - 1) and self._may_match(i + 1, j + 1)
        yield self._costs.pair(left[i], right[j], between_matches), (i + 1, j + 1)
        if self._splits and left[i].best.length > right[j].best.length:
            yield from ((cost, (i + 1, j + count)) for cost, count in self._split_costs(left[i], right, j))
        elif self._splits and left[i].best.length < right[j].best.length:
            yield from ((cost, (i + count, j + 1)) for cost, count in self._split_costs(right[j], left, i))

    def _may_match(self, i: int, j: int) -> bool:
        inside = (0 <= i < len(self._left), 0 <= j < len(self._right))
        if not all(inside):
            return not any(inside)
        one, other = self._left[i], self._right[j]
        return not (one.best.good and other.best.good) or one.matches(other)

    def _split_costs(
        self, whole: Column, side: Sequence[Column], start: int
    ) -> Iterator[tuple[float | None, int]]:
        for count in range(2, min(_MOST_PIECES, len(side) - start) + 1):
            pieces = as_pieces(side[start : start + count])
            if not may_hold(whole.best, pieces):
                return
            yield self._costs.split(whole.best, pieces), count
