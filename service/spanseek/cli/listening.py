"""Where the server listens, as `serve` and the container's health check both read it."""

import os
import re

import typer

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8000

_LINK = re.compile(r"(tcp|udp|sctp)://([0-9.]+|\[[0-9a-fA-F:.]+\]):[0-9]+")


def service_link() -> str | None:
    """SPANSEEK_PORT, if it is the address that Kubernetes gives pods for a Service `spanseek`.

    Its port is the Service's, which need not be the container's. No other variable that a Service
    of any name injects is one of our settings.
    """
    text = os.environ.get("SPANSEEK_PORT", "")
    return text if _LINK.fullmatch(text) else None


def parse_port(text: str | int) -> int:
    if text == service_link():
        return DEFAULT_PORT
    if not re.fullmatch(r"[0-9]{1,5}", str(text).strip()) or int(text) > 65535:
        raise typer.BadParameter(f"expected a number from 0 to 65535, got {text!r}")
    return int(text)
