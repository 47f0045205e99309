"""A server on loopback that records requests, and answers with the bytes that it is given."""

import socket
import socketserver
import threading
from contextlib import contextmanager, suppress
from http.client import parse_headers

BODY = b'{"hits": [], "rank": 3, "mode": "exact", "candidates": 0}'


def reply(*headers, body=BODY, status=b"200 OK"):
    lines = [b"HTTP/1.1 " + status, *headers, b"content-length: %d" % len(body), b"", body]
    return b"\r\n".join(lines)


class _Handler(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        wire = self.server
        with suppress(ConnectionError):
            while line := self.rfile.readline():
                headers = parse_headers(self.rfile)
                body = self.rfile.read(int(headers.get("content-length", 0)))
                wire.requests.append((line.split()[1].decode(), headers))
                wire.ports.append(self.client_address[1])
                for piece in wire.answer(body):
                    if piece is None:
                        return
                    self.wfile.write(piece)
        wire.hang_ups.release()


class _Wire(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 64


@contextmanager
def listening(host="127.0.0.1"):
    """`answer(body)` gives the pieces of a reply, among which None hangs up."""
    wire = _Wire((host, 0), _Handler, bind_and_activate=False)
    if ":" in host:
        wire.socket.close()
        wire.socket = socket.socket(socket.AF_INET6)
    with wire:
        wire.server_bind()
        wire.server_activate()
        wire.port = wire.server_address[1]
        wire.url = f"http://{f'[{host}]' if ':' in host else host}:{wire.port}"
        wire.requests, wire.ports, wire.answer = [], [], lambda _: [reply()]
        wire.hang_ups = threading.Semaphore(0)
        threading.Thread(target=wire.serve_forever, args=[0.002]).start()
        try:
            yield wire
        finally:
            wire.shutdown()
