"""A webhook on a loopback port, which can fail."""

import http.server
import json
import threading

from consumer.alerts.stored import Alert

SECRET = "T0KEN"


def alerts(count, members=("ann", "bo-2")):
    detail = {"id": 1, "size": len(members), "members": list(members), "events": 9, "time": 0}
    return [Alert(f"{1000 + at}-0", "group", detail) for at in range(count)]


def send_all(outlet, waiting, name="w"):
    while waiting:
        waiting = waiting[outlet.send(name, waiting) :]


class Hook(http.server.ThreadingHTTPServer):
    """It answers with `status` and `reply_headers`, and keeps the `posts` that it accepted.

    A post of over `limit` bytes gets the status `too_large`.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/services/{SECRET}"
        self.status, self.reply_headers, self.posts, self.refused = 200, {}, [], []
        self.login, self.limit, self.too_large = None, 300_000, 413
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *error):
        self.shutdown()
        super().__exit__(*error)

    def alerts(self):
        return [alert for post in self.posts for alert in post["alerts"]]


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        hook, size = self.server, int(self.headers["Content-Length"])
        status = hook.status if size <= hook.limit else hook.too_large
        body = json.loads(self.rfile.read(size))
        hook.login = self.headers["Authorization"]
        (hook.posts if status == 200 else hook.refused).append(body)
        self.send_response(status)
        for header in hook.reply_headers.items():
            self.send_header(*header)
        self.end_headers()

    def log_message(self, *_):
        pass
