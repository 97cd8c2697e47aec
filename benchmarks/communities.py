"""Time and accuracy of the block models on synthetic planted groups, beside Leiden and graph-tool.

Leiden needs leidenalg or igraph. graph-tool is run by the system's Python, where Debian installs
it. Each is left out if it is missing. Name cases as arguments to run only those, and add --slow
for the runs in `SLOW`.
"""

import importlib.util
import io
import random
import signal
import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

from erpm.blockmodels import DCSBM, ESBM
from erpm.descriptives import adjusted_rand_index

RUN = {"draws": "auto", "seed": 1, "n_jobs": 1}
# Nodes, groups, mean degree, the share of ties that ignore the groups, and whether there are hubs.
CASES = {
    "200": (200, 4, 15, 0.3, False),
    "2000": (2000, 10, 15, 0.3, False),
    "20000": (20_000, 40, 15, 0.3, False),
    "hubs": (2000, 10, 16, 0.25, True),
    "small-groups": (1000, 100, 12, 0.1, False),
}
SLOW = {("20000", "graph-tool"), ("hubs", "ESBM, learned prior")}
PATIENCE = 90  # the CPU seconds that graph-tool may take
GRAPH_TOOL = f"""
import resource, sys, time, numpy as np, graph_tool as gt, graph_tool.inference as inference
resource.setrlimit(resource.RLIMIT_CPU, ({PATIENCE}, {PATIENCE}))
gt.openmp_set_num_threads(1); gt.seed_rng(1); np.random.seed(1)
graph = gt.Graph(directed=False)
graph.add_vertex(int(sys.argv[1]))
graph.add_edge_list(np.loadtxt(sys.stdin, dtype=int))
began = time.process_time()
blocks = inference.minimize_blockmodel_dl(graph).get_blocks()
print(time.process_time() - began, *blocks.a)
"""


def planted(n: int, count: int, degree: int, noise: float, hubs: bool) -> tuple:
    rng = np.random.default_rng(2)
    groups = rng.permutation(np.arange(n) % count)
    weights = np.minimum(rng.pareto(1.5, n) + 1, np.sqrt(n)) if hubs else np.ones(n)
    ends = rng.choice(n, (n * degree // 2, 2), p=weights / weights.sum())
    homes = np.where(rng.random(len(ends)) > noise, groups[ends[:, 0]], -1)
    for group in range(count):
        own = weights * (groups == group)
        ends[homes == group, 1] = rng.choice(n, (homes == group).sum(), p=own / own.sum())
    return np.unique(np.sort(ends[ends[:, 0] != ends[:, 1]]), axis=0), groups


def block_model(kind: type, edges: np.ndarray, n: int, **options: str) -> tuple:
    began, nodes = time.process_time(), pd.DataFrame(index=pd.RangeIndex(n, name="id"))
    table = pd.DataFrame(edges, columns=["source", "target"])
    results = kind(table, data=nodes, **options).fit(**RUN)
    labels = results.partition.to_numpy()
    return time.process_time() - began, labels, "" if results.converged else ", not converged"


def leiden(edges: np.ndarray, n: int) -> tuple | str:
    if importlib.util.find_spec("leidenalg") is None:
        return "not available"
    import igraph
    import leidenalg

    graph, began = igraph.Graph(n, edges.tolist()), time.process_time()
    found = leidenalg.find_partition(graph, leidenalg.ModularityVertexPartition, seed=1)
    return time.process_time() - began, found.membership, ""


def igraph_leiden(edges: np.ndarray, n: int) -> tuple | str:
    if importlib.util.find_spec("igraph") is None:
        return "not available"
    import igraph

    random.seed(1)
    graph, began = igraph.Graph(n, edges.tolist()), time.process_time()
    found = graph.community_leiden("modularity")
    return time.process_time() - began, found.membership, ""


def graph_tool(edges: np.ndarray, n: int) -> tuple | str:
    np.savetxt(text := io.StringIO(), edges, "%d")
    command = ["/usr/bin/python3", "-I", "-c", GRAPH_TOOL, str(n)]
    try:
        run = subprocess.run(
            command, input=text.getvalue(), capture_output=True, text=True, check=True
        )
    except (OSError, subprocess.CalledProcessError) as error:
        stopped = getattr(error, "returncode", 0) == -signal.SIGKILL
        return f"stopped after {PATIENCE} CPU s" if stopped else "not available"
    seconds, *labels = run.stdout.split()
    return float(seconds), labels, ""


METHODS = {
    "ESBM, learned prior": partial(block_model, ESBM, a="auto", b="auto"),
    "DCSBM": partial(block_model, DCSBM),
    "Leiden, leidenalg": leiden,
    "Leiden, igraph": igraph_leiden,
    "graph-tool": graph_tool,
}


def communities(case: str, slow: bool) -> None:
    (edges, groups), n = planted(*CASES[case]), CASES[case][0]
    for method, run in METHODS.items():
        outcome = "needs --slow" if (case, method) in SLOW and not slow else run(edges, n)
        if not isinstance(outcome, str):
            seconds, labels, remark = outcome
            score = adjusted_rand_index(labels, groups)
            outcome = f"{seconds:6.2f} CPU s, ARI {score:.3f}, {len(set(labels))} groups{remark}"
        print(f"{case:13}{method:21}{outcome}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # convergence is printed
    block_model(DCSBM, planted(40, 2, 10, 0.1, False)[0], 40)  # pays for the late imports
    for name in [name for name in sys.argv[1:] if name != "--slow"] or CASES:
        communities(name, "--slow" in sys.argv)
