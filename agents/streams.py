"""Counter-based random numbers, and the threads that share a cohort's insects.

An insect's draws depend on a key and its own number alone, so any split over threads gives the
same result. The mixer is SplitMix64's (Steele, Lea and Flood 2014).
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np

from ..spatial.compiling import kernel

STRIDE = np.uint64(0x9E3779B97F4A7C15)

_LEAST_WORK_A_THREAD = 100_000  # moves: less is done before a thread has started
_PIECES_A_THREAD = 4


@kernel()
def mix(state: Any) -> Any:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@kernel()
def open_stream(key: Any, number: Any) -> Any:
    return mix(key + np.uint64(number) * STRIDE)


@kernel()
def uniform(state: Any) -> tuple[float, Any]:
    """A number in [0, 1), and the stream's next state."""
    state += STRIDE
    return np.int64(mix(state) >> np.uint64(11)) * 2.0**-53, state


def new_key(rng: np.random.Generator) -> np.uint64:
    return np.uint64(rng.bit_generator.random_raw())


def default_threads() -> int:
    """As many as numba would use, without starting its pool."""
    try:
        numba.threading_layer()
    except ValueError:
        return numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    return numba.get_num_threads()


def share_out(kernel: Callable[..., None], count: int, cost: int, threads: int, *args: Any) -> None:
    """Call `kernel(start, stop, *args)` over `count` insects of `cost` moves each.

    The kernels release the GIL and these threads end with the call. numba's own pools would
    abort a caller that forks (OpenMP) or that runs two models at once (workqueue).
    """
    threads = min(threads, count * cost // _LEAST_WORK_A_THREAD)
    if threads < 2:
        kernel(0, count, *args)
        return
    cuts = np.linspace(0, count, threads * _PIECES_A_THREAD + 1).astype(int).tolist()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda start, stop: kernel(start, stop, *args), cuts, cuts[1:]))
