"""`spanseek serve`"""

import logging
import signal
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

log = logging.getLogger("spanseek")


def serve(
    data: Annotated[
        Path, typer.Option(envvar="SPANSEEK_DATA", help="The data folder; made if missing.")
    ] = Path("spanseek-data"),
    host: Annotated[
        str, typer.Option(envvar="SPANSEEK_HOST", help="The address to listen on.")
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(envvar="SPANSEEK_PORT", min=0, max=65535, help="0 takes any free port.")
    ] = 8000,
) -> None:
    """Run the REST service."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    log.setLevel(logging.INFO)
    # uvicorn raises the signal again once it has drained; exiting this way closes the engine.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    log.info("loading %s (a first start also compiles the kernels)", data)
    from spanseek.api import server
    from spanseek.engine.catalog import LocalCatalog
    from spanseek.engine.engine import Engine

    with closing(Engine(LocalCatalog(data))) as engine, server.listen(host, port) as listener:
        log.info("ready at %s (API reference at /docs)", server.url_of(listener))
        server.serve(engine, listener)
