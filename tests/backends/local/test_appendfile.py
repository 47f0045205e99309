import sys

import numpy as np
import psutil
import pytest

from spanseek.backends.local.storage.appendfile import AppendFile, map_cached_pages


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts mapped pages apart")
def test_cached_pages_are_mapped_and_holes_are_left_unread(tmp_path):
    with (tmp_path / "file").open("wb") as file:
        file.write(np.ones(24 << 20, np.uint8))
        file.truncate(200 << 20)
    contents, process = AppendFile(tmp_path / "file").contents(), psutil.Process()
    before = process.memory_info().shared
    map_cached_pages(contents, lambda: None)
    assert 20 << 20 < process.memory_info().shared - before < 100 << 20
