"""The static crown of a network, and the clusters of dependent parts beneath it."""

from __future__ import annotations

from collections import defaultdict

from symrel.decomposition.network import FAILED, STATIC, Network, Op


def cluster_of(network: Network) -> dict[int, int]:
    """Map each part that is decided by one cluster alone to that cluster.

    A cluster is a connected set of dynamic parts with all that they read. The parts left out are
    plain events, and static gates that join those or several clusters.
    """
    parts = network.parts
    dynamic = [
        index
        for index, part in enumerate(parts[2:], 2)
        if part.op not in STATIC and (part.op is not Op.SOURCE or max(part.links) > FAILED)
    ]
    inner = sorted(network.closure(dynamic))[2:]
    neighbours: dict[int, list[int]] = defaultdict(list)
    for index in inner:
        for below in (*parts[index].inputs, *parts[index].links):
            if below > FAILED:
                neighbours[index].append(below)
                neighbours[below].append(index)
    clusters: dict[int, int] = {}
    for start in inner:
        stack = [start]
        while stack:
            if (index := stack.pop()) not in clusters:
                clusters[index] = start
                stack += neighbours[index]
    if clusters:
        for index, part in enumerate(parts):
            if index not in clusters and part.inputs and part.inputs[0] in clusters:
                cluster = clusters[part.inputs[0]]
                if all(clusters.get(below) == cluster for below in part.inputs):
                    clusters[index] = cluster
    return clusters


def outputs(network: Network, clusters: dict[int, int]) -> list[list[int]]:
    """List for each cluster its parts that the crown reads."""
    found: dict[int, dict[int, None]] = defaultdict(dict)
    for index, part in enumerate(network.parts):
        if index not in clusters:
            for below in part.inputs:
                if below in clusters:
                    found[clusters[below]][below] = None
    return [list(each) for each in found.values()]
