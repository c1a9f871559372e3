"""Keeping one device's pool filled from a queue."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from itertools import count

from jaxgls.drivers.gpu.lane_pool import LanePool
from jaxgls.drivers.gpu.pool_size import Shape
from jaxgls.drivers.search_queue import Column, SearchQueue
from jaxgls.search.prepare import padded_size

PoolMaker = Callable[[Shape, Sequence[Column]], LanePool | None]  # None leaves the columns to others

_pool_numbers = count()


def alike_columns(queue: SearchQueue) -> list[list[Column]]:
    """Group the columns that suit pools, from the back of the queue. Most of a group will have one shape."""
    groups: dict[tuple, list[Column]] = defaultdict(list)
    for column in reversed(queue.columns):
        instance = column.instance
        if column.suits_pools:
            traits = instance.route_limit is None, instance.directed, instance.is_tour
            groups[column.language, padded_size(instance, None), traits].append(column)
    return list(groups.values())


def serve(queue: SearchQueue, columns: Sequence[Column], make_pool: PoolMaker) -> None:
    """Run the columns' searches in a pool for each of their shapes, for as long as the queue lends any."""
    while (columns := [column for column in columns if column.indices]) and not queue.is_closed:
        shape = Shape.of(columns[0].language, queue.start_of(columns[0]).get().prepared)
        pool = make_pool(shape, columns)
        if pool is None:
            return
        columns = _feed(queue, deque(columns), shape, pool)
        del pool  # its memory must be free before the next is made


def _feed(queue: SearchQueue, columns: deque[Column], shape: Shape, pool: LanePool) -> list[Column]:
    """Return the columns that turn out to have other shapes."""
    number = next(_pool_numbers)
    others = []
    while not queue.is_closed:
        while columns and not queue.is_closed:
            if not columns[0].indices:
                columns.popleft()
                continue
            start = queue.start_of(columns[0]).get()
            if Shape.of(shape.language, start.prepared) != shape:
                others.append(columns.popleft())
            elif indices := queue.lend(columns[0], pool.room_for(start)):
                pool.enter(start, {index: queue.jobs[index] for index in indices})
            elif columns[0].indices:
                break
        if not pool.running:
            break
        if outcomes := pool.advance():
            queue.hand_in(number, outcomes)
    return others
