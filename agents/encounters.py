"""Who mates with whom on one day: females in turn each take one free male within reach."""

import math
from typing import Any

import numba
import numpy as np

from .streams import mix, open_stream, uniform
from .terrain import Walls
from .walk_kernels import compiled, first_wall

_CROWD = 32  # among more males than this, a few are tried at random before all are searched


@compiled
def _bucket(column: int, row: int, mask: int) -> int:
    """Cells are hashed, so that the list needs no bounds and its size follows the males'."""
    return np.int64(mix(np.uint64(column * 0x1F123BB5 + row))) & mask  # type: ignore[return-value]


@compiled
def _meets(males: Any, male: int, x: float, y: float, walls: Walls) -> bool:
    dx, dy = males[male, 0] - x, males[male, 1] - y
    distance = math.sqrt(dx * dx + dy * dy)
    if distance > males[male, 2]:
        return False
    return distance == 0 or first_wall(walls, x, y, dx / distance, dy / distance, distance)[1] < 0


@numba.njit(cache=True, nogil=True, error_model="numpy")
def pair(key: Any, females: Any, males: Any, walls: Walls, partners: Any) -> None:
    """Set each female's partner, in the order given, or leave it.

    A row of `females` is x and y; of `males`, x, y, his encounter radius and his weight. She
    chooses by weight among the free males whose radius holds her, with no wall between.
    """
    size = heaviest = 0.0
    for male in range(len(males)):
        size, heaviest = max(size, males[male, 2]), max(heaviest, males[male, 3])
    buckets = 16
    while buckets < 2 * len(males):
        buckets *= 2
    mask = buckets - 1
    homes = np.empty(len(males), np.int32)
    starts, free = np.zeros(buckets + 1, np.int32), np.zeros(buckets, np.int32)
    for male in range(len(males)):
        column, row = math.floor(males[male, 0] / size), math.floor(males[male, 1] / size)
        homes[male] = _bucket(column, row, mask)
        starts[homes[male] + 1] += 1
    for bucket in range(buckets):
        starts[bucket + 1] += starts[bucket]
    # A bucket lists its free males first. Its first male's row of `boxes` bounds them all.
    listed, boxes = np.empty(len(males), np.int32), np.empty((len(males), 4))
    for male in range(len(males)):
        bucket = homes[male]
        first = starts[bucket]
        for axis in range(2):
            low = high = males[male, axis]
            if free[bucket]:
                low, high = min(low, boxes[first, axis]), max(high, boxes[first, axis + 2])
            boxes[first, axis], boxes[first, axis + 2] = low, high
        listed[first + free[bucket]] = male
        free[bucket] += 1

    near = np.empty(9, np.int64)
    for female in range(len(females)):
        x, y = females[female, 0], females[female, 1]
        column, row = math.floor(x / size), math.floor(y / size)
        count = crowd = 0
        for cell in range(9):
            bucket = _bucket(column + cell % 3 - 1, row + cell // 3 - 1, mask)
            if not free[bucket]:
                continue
            first = starts[bucket]
            dx = max(boxes[first, 0] - x, x - boxes[first, 2], 0.0)
            dy = max(boxes[first, 1] - y, y - boxes[first, 3], 0.0)
            wanted = math.sqrt(dx * dx + dy * dy) <= size
            for earlier in range(count):
                wanted &= near[earlier] != bucket
            if wanted:
                near[count] = bucket
                count, crowd = count + 1, crowd + free[bucket]
        state = open_stream(key, female)
        chosen = home = -1
        for _ in range(crowd // 4 if crowd > _CROWD else 0):
            chance, state = uniform(state)
            place, which = int(chance * crowd), 0
            while place >= free[near[which]]:
                place, which = place - free[near[which]], which + 1
            place += starts[near[which]]
            chance, state = uniform(state)
            male = np.int64(listed[place])
            if chance * heaviest < males[male, 3] and _meets(males, male, x, y, walls):
                chosen, home = place, near[which]
                break
        total = 0.0
        for which in range(count if chosen < 0 else 0):
            bucket = near[which]
            for place in range(starts[bucket], starts[bucket] + free[bucket]):
                male = np.int64(listed[place])
                if _meets(males, male, x, y, walls):
                    total += males[male, 3]
                    chance, state = uniform(state)
                    if chance * total < males[male, 3]:
                        chosen, home = place, bucket
        if chosen >= 0:
            partners[female] = listed[chosen]
            free[home] -= 1
            listed[chosen] = listed[starts[home] + free[home]]
