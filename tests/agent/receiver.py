"""A user's own small receiver on loopback, which can be told to misbehave."""

import gzip
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


class Receiver:
    """`respond(request)` gives a status, or a status, a body and headers."""

    def __init__(self, tls=None):
        self.requests, self.respond = [], lambda request: 200
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                body = gzip.decompress(body) if self.headers["Content-Encoding"] == "gzip" else body
                request = SimpleNamespace(path=self.path, headers=self.headers, stream=self.wfile)
                request.json = json.loads(body) if body else None
                answer = receiver.respond(request)
                request.status, content, headers = answer if isinstance(answer, tuple) else (answer, b"", {})
                receiver.requests.append(request)
                if request.status:
                    content = content if isinstance(content, bytes) else json.dumps(content).encode()
                    self.send_response(request.status)
                    for name, value in {"Content-Length": len(content), **headers}.items():
                        self.send_header(name, value)
                    self.end_headers()
                    self.wfile.write(content)

            do_GET = do_POST

            def log_message(self, *arguments):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *arguments: None
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    @property
    def accepted(self):
        return [request.json for request in self.requests if request.status == 200 and request.json]

    @property
    def events(self):
        return [
            {**event, "host_id": batch["host_id"]} for batch in self.accepted for event in batch["events"]
        ]

    def close(self):
        self._server.shutdown()
        self._server.server_close()
