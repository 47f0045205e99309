"""What can be told of a collection's items from a few of them."""

from typing import NamedTuple

import numpy as np

from spanseek.model.backend import Reader
from spanseek.model.summaries import SAMPLES

_LOOKED_AT = 16


class Survey(NamedTuple):
    are_samples: bool
    """Whether most were given as samples. The ranks of ready bases are their owner's choice."""
    have_labels: bool


def survey(reader: Reader) -> Survey:
    if (found := reader.memo.get("survey")) is None:
        records, dim = reader.page("", _LOOKED_AT), reader.manifest.layout.dim
        counts = np.empty(0)
        if dim and len(rows := reader.find([record.id for record in records])):
            bases = reader.bases(rows)
            counts = bases.summaries[bases.summary_starts(dim) + SAMPLES]
        found = reader.memo["survey"] = Survey(
            bool(2 * np.count_nonzero(counts) > len(counts)),
            any(record.label is not None for record in records),
        )
    return found
