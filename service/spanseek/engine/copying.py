"""A new collection of another's items, under other settings."""

from collections.abc import Iterator

from spanseek.engine.remaking import Remaking
from spanseek.engine.settling import changed_settings, changes_in, manifest_for, ridge_notes
from spanseek.model.backend import Dump, ItemBatch
from spanseek.model.meter import Meter
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.requests import CopyCollection, CreateCollection


def _settings(old: CreateCollection, request: CopyCollection) -> CreateCollection:
    changes = changes_in(request)
    if "omega" in changes and request.omega is None and request.rank is None:
        raise InvalidRequestError("omega: a copy needs a number, or a rank to derive it from")
    follows = {"omega": request.rank, "metric": request.weighting and not old.weighting}
    return changed_settings(old, changes, [name for name, does in follows.items() if does])


class Copy:
    """The source is left as it is, so an item without samples may come out as near as it can."""

    def __init__(self, source: Dump, request: CopyCollection, meter: Meter) -> None:
        self._source, self._request = source, request
        old = source.manifest
        self.manifest = manifest_for(_settings(old.settings, request), meter, old)
        self._remaking = Remaking(old, self.manifest, meter, exact=False, cut=request.rank)

    def parts(self) -> Iterator[ItemBatch]:
        return map(self._remaking, self._source.parts())

    def notes(self) -> list[str]:
        """What the new settings could not do for the items, once those have been copied."""
        old, new, remaking = self._source.manifest.settings, self.manifest.settings, self._remaking

        def changed(*names: str) -> list[str]:
            return [name for name in names if getattr(old, name) != getattr(new, name)]

        affected = {
            "tolerance": remaking.lacking or remaking.without_values,
            "preparation": self._source.counts,
        }
        notes = [
            f"the new {name} applies to later items and to queries; the copied items were made "
            "with the old one"
            for name in changed(*affected)
            if affected[name]
        ]
        if old.rank and (count := remaking.lacking[old.rank]):
            if (new.rank or new.transformed_dim) > old.rank:
                notes.append(
                    f"items of rank {old.rank} ({count:,}) stay at that rank, as no more "
                    "directions were stored; add their samples again to raise it"
                )
            if changed("transform"):
                notes.append(
                    f"items of rank {old.rank} ({count:,}) were cut to that rank before the "
                    "transform, and queries will be after it; add their samples again to treat "
                    "both alike"
                )
        inherited = "reject_distance" not in self._request.model_fields_set
        if inherited and new.reject_distance is not None:
            notes += [
                f"reject_distance stays {new.reject_distance:g}, which was set for another {name}"
                for name in changed("metric", "weighting", "rank", "series", "transform")[:1]
            ]
        return notes + ridge_notes(old, new) + remaking.notes()
