"""The standard data on which every registered term's examples run. All of it is synthetic."""

import re

import numpy as np
import pandas as pd

from erpm.terms.registry import definitions

IDS = [f"a{number:02}" for number in range(1, 13)]


def actors():
    return pd.DataFrame(
        {
            "id": IDS,
            "team": list("AABABCBCDACE"),
            "age": [23, 31, 23, 45, 28, 52, 30, 19, 37, 26, 21, 33],
            "score": [0.3, 0.2, 0.7, 0.4, 0.8, 0.1, 0.6, 0.25, -0.5, 0.3, 0.0, 1.1],
            "sex": list("fmffmfmfmfff"),
            "language": [
                *("german", "french", "german", "german", "english", "french"),
                *("german", "french", "english", "english", "german", "french"),
            ],
        }
    )


def waves():
    """Three waves of the same actors, some of whom are absent from each."""
    teams = {1: "AABAB-BCDACC", 2: "AABBBC-CAACD", 3: "A-BABCBCCAC-"}
    frames = [
        actors().assign(team=list(labels), wave=wave, day=1.5 * wave)
        for wave, labels in teams.items()
    ]
    stacked = pd.concat(frames, ignore_index=True)
    return stacked[stacked["team"] != "-"].reset_index(drop=True)


def matrices():
    """The networks and the affiliations as arrays, in the order of IDS."""
    rng = np.random.default_rng(11)
    acq = np.triu(rng.random((12, 12)) < 0.35, 1)
    hours = np.triu((rng.random((12, 12)) < 0.5) * rng.integers(1, 9, (12, 12)) / 2, 1)
    advice = (rng.random((12, 12)) < 0.55) * rng.integers(1, 4, (12, 12)) * ~np.eye(12, dtype=bool)
    clubs = np.zeros((12, 6))
    for club, members in enumerate([(0, 1), (0, 1, 3, 8), (2, 4, 6), (5,), (), (3, 7, 9, 10)]):
        clubs[list(members), club] = 1
    return {
        "acq": 1.0 * (acq | acq.T),
        "hours": hours + hours.T,
        "advice": 1.0 * advice,
        "clubs": clubs,
    }


def edge_list(matrix, ids=IDS):
    rows, columns = np.nonzero(matrix)
    ids = np.asarray(ids)
    return pd.DataFrame({"from": ids[rows], "to": ids[columns], "weight": matrix[rows, columns]})


def networks():
    arrays = matrices()
    return {
        "acq": edge_list(np.triu(arrays["acq"])).drop(columns="weight"),
        "hours": pd.DataFrame(arrays["hours"], index=IDS, columns=IDS),
        "advice": edge_list(arrays["advice"]),
        "clubs": pd.DataFrame(arrays["clubs"], index=IDS, columns=[f"club{k}" for k in range(6)]),
    }


def example_models():
    """Yield (id, formula, data, options) for each example in the registry.

    The options are keyword arguments of ERPM, with the networks among them.
    """
    for definition in definitions().values():
        for example in definition.examples:
            options = {"actor": "id", "networks": networks()}
            if re.search(r"\b(inertia|history|day|nactors)\b", example):
                yield example, f"team ~ {example}", waves(), options | {"wave": "wave"}
            else:
                yield example, f"team ~ {example}", actors(), options
