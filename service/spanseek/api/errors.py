"""Every failure leaves as {"error": {"code", "message"}}."""

from http import HTTPStatus

from fastapi import Request, Response

from spanseek_client import SpanseekError
from spanseek_client.protocol.replies import ErrorDetail, ErrorReply
from spanseek_client.protocol.wording import quoted

JSON = "application/json"

_ADVICE = {
    401: {"www-authenticate": "Bearer"},
    429: {"retry-after": "1"},
    503: {"retry-after": "1"},
}


def error_response(error: SpanseekError) -> Response:
    """The reply that reports an error."""
    body = ErrorReply(error=ErrorDetail(code=error.code, message=error.message))
    headers = _ADVICE.get(error.status)
    return Response(body.model_dump_json(), error.status, headers, media_type=JSON)


async def on_framework_error(request: Request, error: Exception) -> Response:
    """Give the router's own 404 and 405 the same form as our errors."""
    status = HTTPStatus(getattr(error, "status_code", 500))
    message = f"{status.phrase.lower()}: {request.method} {quoted(request.scope['path'])}"
    problem = SpanseekError(
        f"{message}; /docs lists the routes", code=status.name.lower(), status=status.value
    )
    response = error_response(problem)
    response.headers.update(getattr(error, "headers", None) or {})
    return response
