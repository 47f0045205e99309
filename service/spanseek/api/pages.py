"""The two web pages: the console, and the API reference.

Their links are relative, so they also load behind a proxy that adds a prefix to the path.
"""

import base64
import hashlib
import re
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles

_SWAGGER = "static-offline-docs"


def _policy(page: str) -> str:
    """Allows this server's files, and the scripts that are written in the page."""
    scripts = re.findall("<script>(.*?)</script>", page, re.DOTALL)
    digests = (base64.b64encode(hashlib.sha256(each.encode()).digest()) for each in scripts)
    inline = "".join(f" 'sha256-{digest.decode()}'" for digest in digests)
    return (
        f"default-src 'self'; script-src 'self'{inline}; img-src 'self' data:; "
        "frame-ancestors 'none'"
    )


def add_pages(app: FastAPI, console: Path) -> None:
    """Serve the console's files at the root, and the API reference at /docs."""
    page = (console / "index.html").read_text(encoding="utf-8")
    headers = {"content-security-policy": _policy(page), "cache-control": "no-cache"}

    async def home(_: Request) -> Response:
        return HTMLResponse(page, headers=headers)

    async def reference(_: Request) -> Response:
        return get_swagger_ui_html(
            openapi_url="openapi.json",
            title="Spanseek API",
            swagger_js_url=f"{_SWAGGER}/swagger-ui-bundle.js",
            swagger_css_url=f"{_SWAGGER}/swagger-ui.css",
            swagger_favicon_url="static/icon.svg",
            swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        )

    app.add_route("/", home)
    app.add_route("/docs", reference)
    app.mount("/static", StaticFiles(directory=console))
    app.mount(f"/{_SWAGGER}", StaticFiles(packages=[("fastapi_offline", "static")]))
