"""One request's hold on a collection."""

from spanseek.model.backend import Backend, Reader
from spanseek.model.errors import settings_changed
from spanseek.model.meter import Meter


class Handle:
    """All that it reads and writes is under the settings with which it began.

    Where those have changed it raises `settings_changed`, and the engine starts the request again.
    """

    def __init__(self, backend: Backend, meter: Meter) -> None:
        self.backend, self.meter = backend, meter
        self.take_latest_settings()

    def take_latest_settings(self) -> None:
        self.manifest = self.backend.manifest
        self.settings = self.manifest.settings

    def read(self, meter: Meter | None = None, *, with_samples: bool = False) -> Reader:
        reading = self.backend.read(meter or self.meter, with_samples=with_samples)
        if reading.manifest is not self.manifest:
            with reading:
                raise settings_changed(self.settings.name)
        return reading
