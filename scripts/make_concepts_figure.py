"""Draw the figure of docs/concepts.md: three ways to seat six made-up people, and their weights."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Circle

import erpm

PEOPLE = {"id": range(6), "language": ["French"] * 3 + ["German"] * 3}
FRIENDS = [(0, 1), (2, 3)]
# Who has each of the six chairs. The first three are at one table.
SEATINGS = {"A": [0, 1, 2, 4, 3, 5], "B": [0, 1, 5, 2, 3, 4], "C": [0, 4, 2, 1, 3, 5]}
COEFFICIENTS = [0.5, 1.0]
STYLES = {"French": ("o", "#B5D8F0"), "German": ("s", "#F5C77E")}

model = erpm.ERPM(
    "~ same(language) + tie(friends)", PEOPLE, actor="id", networks={"friends": FRIENDS}
)
figure, axes = plt.subplots(1, 3, figsize=(9.6, 3.0), layout="constrained")
for ax, (name, seating) in zip(axes, SEATINGS.items(), strict=True):
    tables, seats = np.divmod(np.argsort(seating), 3)
    angles = np.pi / 2 + 2 * np.pi / 3 * seats
    x, y = 2.3 * tables + 0.58 * np.cos(angles), 0.58 * np.sin(angles)
    for table in (0, 1):
        ax.add_patch(Circle((2.3 * table, 0), 1, facecolor="#F0F0F0", edgecolor="#999999"))
    for pair in map(list, FRIENDS):
        ax.plot(x[pair], y[pair], color="#222222", linewidth=1.5)
    for person, language in enumerate(PEOPLE["language"]):
        marker, colour = STYLES[language]
        label = language if name == "A" and person % 3 == 0 else None
        style = {"markersize": 17, "color": colour, "markeredgecolor": "#222222"}
        ax.plot(x[person], y[person], marker, label=label, **style)
        ax.text(x[person], y[person], person + 1, ha="center", va="center_baseline")
    alike, tied = statistics = model.statistics(tables)
    caption = (
        f"Pairs who share a language: {alike:.0f}\nPairs of friends: {tied:.0f}\n"
        f"Weight: exp(0.5 × {alike:.0f} + 1 × {tied:.0f}) = {np.exp(statistics @ COEFFICIENTS):.1f}"
    )
    ax.text(1.15, -1.15, caption, ha="center", va="top", linespacing=1.4)
    ax.set(title=f"Partition {name}", xlim=(-1.2, 3.5), ylim=(-2.1, 1.1), aspect="equal")
    ax.axis("off")
axes[0].plot([], [], color="#222222", label="Friends")
figure.legend(loc="outside lower center", ncols=3, frameon=False, markerscale=0.6)
figure.savefig(Path(__file__).parents[1] / "docs" / "_static" / "concepts.png", dpi=110)
