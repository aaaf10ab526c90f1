"""An upstream to measure the daemon against."""

from __future__ import annotations

import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import trustme

# Counts the requests, for a benchmark to wait for.
REQUESTS = threading.Semaphore(0)


class _Sink(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        REQUESTS.release()
        self.send_response(204)
        self.end_headers()

    def log_message(self, *arguments: Any) -> None:
        """A line for each request would drown the figures."""


@contextmanager
def sink(folder: Path) -> Iterator[dict[str, str]]:
    """Run a server on loopback that accepts every batch over TLS, and yield its `upstream:` settings."""
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    # Beside the system's authorities, since loading those is part of a real host's cost.
    system = Path(ssl.get_default_verify_paths().cafile or "/dev/null").read_bytes()
    (folder / "ca.pem").write_bytes(system + authority.cert_pem.bytes())
    with ThreadingHTTPServer(("127.0.0.1", 0), _Sink) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield {"url": f"https://127.0.0.1:{server.server_port}", "ca_file": str(folder / "ca.pem")}
        server.shutdown()
