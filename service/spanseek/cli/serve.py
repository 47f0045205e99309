"""`spanseek serve`"""

import functools
import importlib
import inspect
import logging
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated, Literal

from spanseek.backends.milvus.address import Address
from spanseek.cli import milvus as options
from spanseek.cli.listening import DEFAULT_HOST, DEFAULT_PORT, parse_port, service_link
from spanseek.cli.settings import setting
from spanseek.encoders import models
from spanseek.encoders.files import ModelFiles
from spanseek.native.system import require_unix
from spanseek_client import InvalidRequestError, Limits

log = logging.getLogger("spanseek")

_OPEN_FILES = 65536  # a collection keeps about ten open
_MOST_MILVUS_HITS = 16_000  # its cap on top-k, less room for ties


def _listed(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _located(encoders: str) -> list[ModelFiles]:
    """This is the only time at which a server downloads anything."""
    listed = []
    for name in filter(None, map(str.strip, encoders.split(","))):
        listed.append(files := models.locate(models.as_wanted(name)))
        version = f" at revision {files.revision}" if files.revision else ""
        log.info("the console may embed %s with %s%s", files.medium, files.name, version)
    return listed


def _allow_more_files() -> None:
    import resource  # Unix only, and every command imports this module

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def serve(
    data: Annotated[Path, setting("data", "The data folder; made if missing.")] = Path(
        "spanseek-data"
    ),
    host: Annotated[str, setting("host", "The address to listen on.")] = DEFAULT_HOST,
    port: Annotated[
        int, setting("port", "0 takes any free port.", parser=parse_port, metavar="N")
    ] = DEFAULT_PORT,
    workers: Annotated[
        int, setting("workers", "Processes that answer; one for each core.", min=1, max=256)
    ] = 1,
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"],
        setting("log_level", "info logs each request."),
    ] = "info",
    log_format: Annotated[Literal["text", "json"], setting("log_format", "")] = "text",
    encoders: Annotated[
        str, setting("encoders", "The models that the console may run, with commas.")
    ] = "",
    api_key: Annotated[
        str | None, setting("api_key", "Prefer the variable: others can see flags.", "Access")
    ] = None,
    read_only_api_key: Annotated[
        str | None, setting("read_only_api_key", "A key that cannot write.", "Access")
    ] = None,
    allowed_hosts: Annotated[
        str, setting("allowed_hosts", "DNS names of this server, with commas, or *.", "Access")
    ] = "",
    allowed_origins: Annotated[
        str, setting("allowed_origins", "Web pages that may call it, with commas.", "Access")
    ] = "",
    ssl_certfile: Annotated[str | None, setting("ssl_certfile", "Serve HTTPS.", "Access")] = None,
    ssl_keyfile: Annotated[str | None, setting("ssl_keyfile", "Its key.", "Access")] = None,
    ssl_keyfile_password: Annotated[
        str | None, setting("ssl_keyfile_password", "The key's password.", "Access")
    ] = None,
    milvus: Annotated[
        str | None,
        setting("milvus", "Keep everything at this URI, and nothing in --data.", options.PANEL),
    ] = None,
    milvus_token: options.Token = None,
    milvus_database: options.Database = None,
    milvus_ca_file: options.CaFile = None,
    milvus_certfile: options.Certfile = None,
    milvus_keyfile: options.Keyfile = None,
    milvus_nprobe: options.Nprobe = None,
    milvus_shards: options.Shards = 1,
    **limits: int,
) -> None:
    """Run the REST service."""
    require_unix()
    from spanseek.api.access import Access
    from spanseek.api.logs import start_logging
    from spanseek.api.signals import take_signals

    start_logging(log_level, as_json=log_format == "json")
    if link := service_link():
        log.warning(
            "SPANSEEK_PORT is %s, which Kubernetes sets for a Service named spanseek; "
            "ignoring it, and using port %d",
            link,
            port,
        )
    access = Access(api_key, read_only_api_key, _listed(allowed_hosts), _listed(allowed_origins))
    if ssl_keyfile and not ssl_certfile:
        raise InvalidRequestError("--ssl-keyfile needs --ssl-certfile")
    entry = milvus_token, milvus_database, milvus_ca_file, milvus_certfile, milvus_keyfile
    address = Address(milvus, *entry) if milvus else None
    if address and limits["max_limit"] > _MOST_MILVUS_HITS:
        raise InvalidRequestError(f"with Milvus, --max-limit is at most {_MOST_MILVUS_HITS:,}")
    if address and address.is_file and workers > 1:
        raise InvalidRequestError("a Milvus Lite file serves one process, so it takes no --workers")
    if address and address.is_local and workers > 1:
        log.warning("if this socket is Milvus Lite's, several workers can lose each other's items")
    listed = _located(encoders)
    take_signals()
    _allow_more_files()
    log.info("loading %s", address or data)
    from spanseek.api import server, supervisor
    from spanseek.cli.engines import FolderEngines, MilvusEngines
    from spanseek.console.routes import Console
    from spanseek.native.compiling import load_kernels

    # What a short command loads only on first use, a server loads now, once for all its workers.
    load_kernels()
    for module in ("faiss", "scipy.linalg"):
        importlib.import_module(module)
    tls = server.Tls(ssl_certfile, ssl_keyfile, ssl_keyfile_password) if ssl_certfile else None
    engines = (
        MilvusEngines(address, milvus_nprobe, milvus_shards, Limits(**limits))
        if address
        else FolderEngines(data, Limits(**limits))
    )
    console = functools.partial(Console, encoders=listed)
    with closing(engines):
        if workers > 1:
            service = supervisor.Service(engines.open, console, not address, access, tls)
            supervisor.supervise(service, server.listen(host, port), workers)
        else:
            with engines.open(True) as engine, server.listen(host, port) as listener:
                server.serve(engine, console(engine), listener, access, tls)


def _with_a_flag_for_each_limit(signature: inspect.Signature) -> inspect.Signature:
    *parameters, _ = signature.parameters.values()
    for name, schema in Limits.model_json_schema()["properties"].items():
        bounds = {"min": schema["minimum"], "max": schema.get("maximum")}
        option = setting(name, schema["description"], "Limits", metavar="N", **bounds)
        annotation = Annotated[int, option]
        parameters.append(
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=schema["default"],
                annotation=annotation,
            )
        )
    return signature.replace(parameters=parameters)


serve.__signature__ = _with_a_flag_for_each_limit(inspect.signature(serve))  # type: ignore[attr-defined]
