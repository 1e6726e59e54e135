"""Who mates with whom on one day: females in turn each take one free male within reach."""

import math
from typing import Any

import numpy as np

from ..spatial.grid import Floats
from .streams import mix, open_stream, uniform
from .terrain import Walls
from .walk_kernels import compiled, first_wall

_CROWD = 32  # among more males than this, a few are tried at random before all are searched
_BOXED = 8  # a bucket with more males keeps their bounds, so that a female may pass it by


@compiled
def _bucket(column: int, row: int, mask: int) -> Any:
    """Rows are hashed, so the list needs no bounds; a row's cells stay side by side in memory."""
    return (np.int64(mix(np.uint64(row)) >> np.uint64(2)) + column) & mask


@compiled
def _meets(listed: Any, place: int, x: float, y: float, walls: Walls) -> bool:
    dx, dy = listed[place, 0] - x, listed[place, 1] - y
    distance = math.sqrt(dx * dx + dy * dy)
    if distance > listed[place, 2]:
        return False
    return distance == 0 or first_wall(walls, x, y, dx / distance, dy / distance, distance)[1] < 0


def pair(key: Any, females: Floats, males: Floats, walls: Walls, partners: Any) -> None:
    """Set each female's partner, in the order given, or leave it.

    A row of `females` is x and y; of `males`, x, y, his encounter radius and his weight. She
    chooses by weight among the free males whose radius holds her, with no wall between.
    """
    size, heaviest = males[:, 2].max(), males[:, 3].max()
    buckets = np.zeros((1 << max(len(males).bit_length(), 4), 2), dtype=np.int32)
    listed, boxes = np.empty((len(males), 5)), np.empty((len(males) // _BOXED + 1, 4))
    _list_males(males, size, buckets, listed, boxes)
    near = np.empty(9, dtype=np.int64)
    _choose(key, females, size, heaviest, buckets, listed, boxes, near, walls, partners)


@compiled
def _list_males(males: Any, size: float, buckets: Any, listed: Any, boxes: Any) -> None:
    """Copy males, with their numbers, into `listed` by bucket; a bucket is a start and a count."""
    mask = len(buckets) - 1
    for male in range(len(males)):
        column, row = math.floor(males[male, 0] / size), math.floor(males[male, 1] / size)
        buckets[_bucket(column, row, mask), 1] += 1
    end = 0
    for bucket in range(len(buckets)):
        end += buckets[bucket, 1]
        buckets[bucket, 0] = end
    for male in range(len(males)):
        column, row = math.floor(males[male, 0] / size), math.floor(males[male, 1] / size)
        bucket = _bucket(column, row, mask)
        buckets[bucket, 0] -= 1
        for field in range(4):
            listed[buckets[bucket, 0], field] = males[male, field]
        listed[buckets[bucket, 0], 4] = male
    for bucket in range(len(buckets)):
        first, count = buckets[bucket, 0], buckets[bucket, 1]
        for axis in range(2 if count > _BOXED else 0):
            low = high = listed[first, axis]
            for place in range(first, first + count):
                low, high = min(low, listed[place, axis]), max(high, listed[place, axis])
            boxes[first // _BOXED, axis], boxes[first // _BOXED, axis + 2] = low, high


@compiled
def _find_near(
    x: float, y: float, size: float, buckets: Any, boxes: Any, near: Any
) -> tuple[int, int]:
    """Put in `near` the buckets that may hold a male in reach; gives their count and the males'."""
    column, row, count, crowd = math.floor(x / size), math.floor(y / size), 0, 0
    for cell in range(9):
        bucket = _bucket(column + cell % 3 - 1, row + cell // 3 - 1, len(buckets) - 1)
        free = buckets[bucket, 1]
        wanted = free > 0
        if free > _BOXED:
            box = buckets[bucket, 0] // _BOXED
            dx = max(boxes[box, 0] - x, x - boxes[box, 2], 0.0)
            dy = max(boxes[box, 1] - y, y - boxes[box, 3], 0.0)
            wanted = math.sqrt(dx * dx + dy * dy) <= size
        for earlier in range(count):
            wanted &= near[earlier] != bucket
        if wanted:
            near[count] = bucket
            count, crowd = count + 1, crowd + free
    return count, crowd


@compiled
def _choose(
    key: Any,
    females: Any,
    size: float,
    heaviest: float,
    buckets: Any,
    listed: Any,
    boxes: Any,
    near: Any,
    walls: Walls,
    partners: Any,
) -> None:
    for female in range(len(females)):
        x, y = females[female, 0], females[female, 1]
        count, crowd = _find_near(x, y, size, buckets, boxes, near)
        state = open_stream(key, female)
        chosen = home = -1
        for _ in range(crowd // 4 if crowd > _CROWD else 0):
            chance, state = uniform(state)
            place, which = int(chance * crowd), 0
            while place >= buckets[near[which], 1]:
                place, which = place - buckets[near[which], 1], which + 1
            place += buckets[near[which], 0]
            chance, state = uniform(state)
            if chance * heaviest < listed[place, 3] and _meets(listed, place, x, y, walls):
                chosen, home = place, near[which]
                break
        total = 0.0
        for which in range(count if chosen < 0 else 0):
            first = np.int64(buckets[near[which], 0])
            for place in range(first, first + buckets[near[which], 1]):
                if _meets(listed, place, x, y, walls):
                    total += listed[place, 3]
                    chance, state = uniform(state)
                    if chance * total < listed[place, 3]:
                        chosen, home = place, near[which]
        if chosen >= 0:
            partners[female] = listed[chosen, 4]
            buckets[home, 1] -= 1
            for field in range(5):
                listed[chosen, field] = listed[buckets[home, 0] + buckets[home, 1], field]
