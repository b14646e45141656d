"""Cutting the elimination tree into independent partitions, and the separator above them.

A partition fits in a core's cache, and can be given to a thread. The cut does not depend on the threads.
"""

import numpy as np

from dynsim.base.arrays import Indices

LEAST_NODES = 512  # in a partition, on average


def partition_count(nodes: int) -> int:
    """A power of two, which threads divide evenly. A small network is all separator."""
    return 1 << (nodes // LEAST_NODES).bit_length() - 1 if nodes >= 2 * LEAST_NODES else 0


def partitions_of(parent: Indices, rank: Indices) -> Indices:
    """Each node's partition; the separator is the last. A parent comes after its children, and a root has -1.

    Whole subtrees fill the partitions in the order of their tops' `rank`.
    """
    nodes, count, parents = len(parent), partition_count(len(parent)), parent.tolist()
    partition = np.full(nodes, count)
    if not count:
        return partition
    sizes, tops = [1] * nodes, list(range(nodes))
    for node, above in enumerate(parents):
        if above >= 0:
            sizes[above] += sizes[node]
    for node, above in reversed(list(enumerate(parents))):
        if above >= 0 and sizes[above] * count <= nodes:
            tops[node] = tops[above]

    size, top = np.array(sizes), np.array(tops)
    subtrees = np.unique(top[size * count <= nodes])
    subtrees = subtrees[np.argsort(rank[subtrees])]
    middles = np.cumsum(size[subtrees]) - size[subtrees] / 2
    partition[subtrees] = middles * count // size[subtrees].sum()
    return partition[top]
