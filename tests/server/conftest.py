import itertools
import json
import shutil
import subprocess
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import psycopg
import pytest

from simulator.postgresql import postgresql
from simulator.server import free_port, wait_until_up, web_session
from tests.server.harness import Fleet
from tests.server.site import Site

_NAMES = (f"test_{number}" for number in itertools.count())


@pytest.fixture(scope="session")
def cluster():
    # No test cuts its power.
    with postgresql(fsync="off") as (url, _):
        yield url


@pytest.fixture
def postgresql_url(cluster):
    name = next(_NAMES)
    with psycopg.connect(f"{cluster}/postgres", autocommit=True) as connection:
        connection.execute(f"CREATE SCHEMA {name}")
    return f"{cluster}/postgres?options=-csearch_path%3D{name}"


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def database(request):
    """The config's `database`, which is empty for SQLite."""
    return request.getfixturevalue("postgresql_url") if request.param == "postgresql" else None


@pytest.fixture
def make_fleet(tmp_path, database):
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(Fleet(tmp_path, database=database, **settings))


@pytest.fixture
def fleet(make_fleet):
    return make_fleet()


@pytest.fixture
def site(make_fleet, tmp_path):
    return Site(make_fleet, tmp_path)


@pytest.fixture
def hook():
    """A webhook that refuses a body if `refuses` says so, and counts every request."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.tries += 1
            if not (is_refused := server.refuses(self.path, json.dumps(body))):
                server.taken.append((self.path, body))
            self.send_response_only(400 if is_refused else 200)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.taken, server.tries, server.refuses = [], 0, lambda path, body: False
        server.address = f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def notifying(make_fleet, tmp_path):
    def make(*urls, **notify):
        (tmp_path / "urls").write_text("\n".join(urls))
        return make_fleet(notify={"apprise_file": "urls", **notify}, silent_after="300d")

    return make


@pytest.fixture
def alertmanager(tmp_path):
    program = shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")
    assert program, "install the package prometheus-alertmanager"
    config, log, url = (
        tmp_path / "alertmanager.yaml",
        tmp_path / "alertmanager.log",
        f"http://127.0.0.1:{free_port()}",
    )
    config.write_text("route: {receiver: nobody}\nreceivers: [{name: nobody}]\n")
    options = [f"--config.file={config}", f"--storage.path={tmp_path}/alerts", "--cluster.listen-address="]
    with log.open("wb") as output:
        process = subprocess.Popen([program, *options, f"--web.listen-address={url[7:]}"], stderr=output)
    wait_until_up(process, log, lambda: web_session().get(f"{url}/-/ready").ok)
    yield url
    process.terminate()
    process.wait()
