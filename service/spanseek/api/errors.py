"""Every failure leaves as {"error": {"code", "message"}}."""

from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException

from spanseek_client import SpanseekError
from spanseek_client._replies import ErrorDetail, ErrorReply
from spanseek_client._wording import quoted

JSON = "application/json"


def error_response(error: SpanseekError) -> Response:
    """The reply that reports an error."""
    body = ErrorReply(error=ErrorDetail(code=error.code, message=error.message))
    return Response(body.model_dump_json(), error.status, media_type=JSON)


async def _on_error(request: Request, error: Exception) -> Response:
    if isinstance(error, SpanseekError):
        return error_response(error)
    if not isinstance(error, HTTPException):  # uvicorn logs the traceback
        message = "the server failed unexpectedly; its log has the details"
        return error_response(SpanseekError(message, code="internal_error"))
    status = HTTPStatus(error.status_code)
    message = f"{status.phrase.lower()}: {request.method} {quoted(request.scope['path'])}"
    problem = SpanseekError(
        f"{message}; /docs lists the routes", code=status.name.lower(), status=status
    )
    response = error_response(problem)
    response.headers.update(error.headers or {})
    return response


def handle_errors(app: FastAPI) -> None:
    """Give the framework's own errors, and unforeseen ones, the same form as ours."""
    for kind in (SpanseekError, HTTPException, Exception):
        app.add_exception_handler(kind, _on_error)
