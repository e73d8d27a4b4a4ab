"""The choice of servers for the tests."""

import http.server
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


class EngineThatStartsNothing(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        answers = self.path.endswith(("/_ping", "/version"))
        self.send_response(200 if answers else 500)
        self.end_headers()
        self.wfile.write(
            b"OK" if "_ping" in self.path else b'{"ApiVersion": "1.44", "message": "no"}'
        )

    do_POST = do_GET

    def log_message(self, *_):
        pass


def test_a_docker_engine_that_starts_no_container_is_passed_over_aloud():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), EngineThatStartsNothing) as engine:
        threading.Thread(target=engine.serve_forever, args=(0.01,), daemon=True).start()
        env = {k: v for k, v in os.environ.items() if not k.startswith(("TRIEST_", "PYTEST_"))}
        env["DOCKER_HOST"] = f"tcp://127.0.0.1:{engine.server_port}"
        command = [sys.executable, "-m", "pytest", "tests/consumer/store/test_user_sets.py"]
        root = Path(__file__).parents[1]
        done = subprocess.run(command, cwd=root, env=env, capture_output=True, text=True)
        engine.shutdown()
    assert done.returncode == 0, done.stdout
    assert "its containers do not start" in done.stdout
    assert "Redis docker" not in done.stdout
