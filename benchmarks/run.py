"""Runs every benchmark, each in a process of its own so that its peak memory is its own."""

import subprocess
import sys
from pathlib import Path

RUNS = [
    ["main_model"],
    ["main_model", "large"],
    ["distributions"],
    ["esbm"],
    ["sparse_blocks"],
    ["communities"],
    ["factor"],
]

if __name__ == "__main__":
    for name, *parts in RUNS:
        print(f"\n== {name}", flush=True)
        subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py"), *parts], check=True)
