"""The container's health check: exits with 0 if the server that the variables describe is ready."""

import os
import ssl
import sys
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection

from spanseek.cli.listening import DEFAULT_HOST, DEFAULT_PORT, parse_port

_TIMEOUT = 4


def fault() -> str | None:
    """Why the server is not ready. http.client takes no notice of the proxy variables."""
    host = os.environ.get("SPANSEEK_HOST") or DEFAULT_HOST
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    port = parse_port(os.environ.get("SPANSEEK_PORT") or DEFAULT_PORT)
    # The certificate is for the service's public name, and this request carries no secret.
    unverified = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    unverified.check_hostname, unverified.verify_mode = False, ssl.CERT_NONE
    plain = HTTPConnection(host, port, timeout=_TIMEOUT)
    secure = HTTPSConnection(host, port, timeout=_TIMEOUT, context=unverified)
    # A flag can turn TLS on too, so the variable only says which to try first.
    order = (secure, plain) if os.environ.get("SPANSEEK_SSL_CERTFILE") else (plain, secure)
    errors = []
    for connection in order:
        try:
            with closing(connection):
                connection.request("GET", "/readyz", headers={"Host": "localhost"})
                status = connection.getresponse().status
        except (OSError, HTTPException) as error:
            errors.append(error)
        else:
            return None if status == 200 else f"/readyz answered with status {status}"
    return f"no answer from {host} port {port}: {errors[0]}"


if __name__ == "__main__":
    sys.exit(fault())
