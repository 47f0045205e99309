"""A picture of a table of distances, with like items side by side."""

import importlib.util
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.analysis.ordering import tree_order
from spanseek.cli.tables import printable
from spanseek_client import DistanceTable, InvalidRequestError

_MOST_NAMED, _LONGEST_NAME = 60, 30


def require_matplotlib() -> None:
    if importlib.util.find_spec("matplotlib") is None:
        raise InvalidRequestError(
            '--plot needs matplotlib; in Spanseek\'s folder, run: pip install ".[plot]"'
        )


def cluster_order(table: DistanceTable) -> tuple[NDArray[Any], NDArray[Any]]:
    """Of the rows and of the columns.

    In an oblong, the shorter side is clustered by the likeness of its values, and each item of the
    longer one stands with its nearest.
    """
    from sklearn.metrics import euclidean_distances

    if table.ids == table.other_ids:
        order = tree_order(table.distances)
        return order, order
    tall = len(table.ids) >= len(table.other_ids)
    values = table.distances if tall else table.distances.T
    short = tree_order(euclidean_distances(values.T))
    long = np.lexsort((values.min(axis=1), np.argsort(short)[values.argmin(axis=1)]))
    return (long, short) if tall else (short, long)


def _name(id: str) -> str:
    text = printable(id)
    return text if len(text) <= _LONGEST_NAME else f"…{text[1 - _LONGEST_NAME :]}"


def draw(table: DistanceTable, path: Path) -> None:
    from matplotlib.figure import Figure

    rows, columns = cluster_order(table)
    figure = Figure(figsize=(9, 7.5), dpi=150, layout="constrained")
    axes = figure.subplots()
    values = table.distances[np.ix_(rows, columns)]
    # The zeros from items to themselves would squeeze all else into one end of the colours.
    lowest = values.min(where=values > 0, initial=values.max())
    image = axes.imshow(values, cmap="viridis_r", aspect="auto", vmin=lowest)
    figure.colorbar(image, label=f"{table.metric} distance", extend="min")
    for axis, ids, order in ((axes.yaxis, table.ids, rows), (axes.xaxis, table.other_ids, columns)):
        if len(ids) <= _MOST_NAMED:
            names = [_name(ids[at]) for at in order]
            axis.set_ticks(range(len(ids)), names, fontsize=7, parse_math=False)
        else:
            axis.set_ticks([])
            axis.set_label_text(f"{len(ids):,} items, in cluster order")
    axes.tick_params("x", labelrotation=90)
    with warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
        figure.savefig(path)
