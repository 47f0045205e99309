"""The two web pages: the console, and the API reference.

Their links are relative, so they also load behind a proxy that adds a prefix to the path.
"""

from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

_SWAGGER = "static-offline-docs"
_CONSOLE_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "cache-control": "no-cache",
}


def add_pages(app: FastAPI, console: Path) -> None:
    """Serve the console's files at the root, and the API reference at /docs."""

    async def home(_: Request) -> Response:
        return FileResponse(console / "index.html", headers=_CONSOLE_HEADERS)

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
