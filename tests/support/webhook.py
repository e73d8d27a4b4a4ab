"""A webhook on a loopback port, which can fail."""

import http.server
import json
import threading

SECRET = "T0KEN"


class Hook(http.server.ThreadingHTTPServer):
    """It answers with `status` and `reply_headers`, and keeps the `posts` that it accepted."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/services/{SECRET}"
        self.status, self.reply_headers, self.posts, self.refused = 200, {}, [], []
        self.login = None
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *error):
        self.shutdown()
        super().__exit__(*error)

    def alerts(self):
        return [alert for post in self.posts for alert in post["alerts"]]


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        hook, status = self.server, self.server.status
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        hook.login = self.headers["Authorization"]
        (hook.posts if status == 200 else hook.refused).append(body)
        self.send_response(status)
        for header in hook.reply_headers.items():
            self.send_header(*header)
        self.end_headers()

    def log_message(self, *_):
        pass
