"""Time and accuracy of the block models on synthetic planted groups, beside Leiden and graph-tool.

Leiden needs leidenalg. graph-tool is run by the system's Python, where Debian installs it. Either
is left out if it is missing. Name cases as arguments to run only those.
"""

import importlib.util
import io
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd

from erpm import ERPM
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
GRAPH_TOOL = """
import sys, time, numpy as np, graph_tool as gt, graph_tool.inference as inference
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


def leiden(edges: np.ndarray, n: int) -> tuple | None:
    if importlib.util.find_spec("leidenalg") is None:
        return None
    import igraph
    import leidenalg

    graph, began = igraph.Graph(n, edges.tolist()), time.process_time()
    found = leidenalg.find_partition(graph, leidenalg.ModularityVertexPartition, seed=1)
    return time.process_time() - began, found.membership, ""


def graph_tool(edges: np.ndarray, n: int) -> tuple | None:
    np.savetxt(text := io.StringIO(), edges, "%d")
    command = ["/usr/bin/python3", "-I", "-c", GRAPH_TOOL, str(n)]
    try:
        run = subprocess.run(
            command, input=text.getvalue(), capture_output=True, text=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    seconds, *labels = run.stdout.split()
    return float(seconds), labels, ""


def communities(case: str) -> None:
    (edges, groups), n = planted(*CASES[case]), CASES[case][0]
    outcomes = {
        "ESBM, learned prior": block_model(ESBM, edges, n, a="auto", b="auto"),
        "DCSBM": block_model(DCSBM, edges, n),
        "Leiden": leiden(edges, n),
        "graph-tool": graph_tool(edges, n),
    }
    for method, outcome in outcomes.items():
        text = "not available"
        if outcome is not None:
            seconds, labels, remark = outcome
            score = adjusted_rand_index(labels, groups)
            text = f"{seconds:6.2f} CPU s, ARI {score:.3f}, {len(set(labels))} groups{remark}"
        print(f"{case:13}{method:21}{text}", flush=True)


def teams(repeats: int = 5) -> None:
    """Twelve teams of four who are alike in age, seen through a noisy network."""
    scores, team = [], np.arange(48) // 4
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        people = pd.DataFrame({"age": rng.uniform(20, 60, 12)[team] + rng.normal(0, 2, 48)})
        tied = np.triu(rng.random((48, 48)) < np.where(team[:, None] == team, 0.7, 0.04), 1)
        prior = ERPM("~ diff(age)", people, min_size=2, max_size=5), [-0.1]
        learned = {"a": "auto", "b": "auto"}
        options = {
            "default": {},
            "learned block prior": learned,
            "and age as an attribute": learned | {"attributes": "~ age"},
            "or the ERPM prior": learned | {"prior": prior},
        }
        fits = {k: ESBM(tied + tied.T, data=people, **v).fit(**RUN) for k, v in options.items()}
        scores.append({k: adjusted_rand_index(fit.partition, team) for k, fit in fits.items()})
    print("Teams: ARI", pd.DataFrame(scores).agg(["mean", "min", "max"]).T.round(2), sep="\n")


if __name__ == "__main__":
    # Convergence is printed, and the default prior is meant to fail.
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or [*CASES, "teams"]:
        teams() if name == "teams" else communities(name)
