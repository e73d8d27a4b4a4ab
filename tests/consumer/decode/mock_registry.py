"""A Schema Registry on the loopback address, for tests and benchmarks."""

import base64
import http.server
import json
import threading
from urllib.parse import urlsplit

from consumer.decode.decoder import Decoder
from consumer.decode.settings import FormatSettings
from tests.support.decoding import as_json, fields_of

PASSWORD = "s3cret"


class MockRegistry(http.server.BaseHTTPRequestHandler):
    """The part of the Schema Registry's REST API that a consumer calls."""

    def do_GET(self):
        path, server = urlsplit(self.path).path, self.server
        server.requests += 1
        login = "Basic " + base64.b64encode(f"me:{PASSWORD}".encode()).decode()
        if self.headers["Authorization"] != login:
            status, body = 401, {"error_code": 401}
        elif path.startswith(server.routes_lacking):
            status, body = 404, {"error_code": 404}
        elif path.startswith(server.failing):
            status, body = 503, {"error_code": 50003}
        elif path in server.answers:
            status, body = 200, server.answers[path]
        else:
            status, body = 404, {"error_code": 40403 if path.startswith("/schemas") else 404}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(as_json(body))

    def log_message(self, *_):
        pass


class Registry(http.server.HTTPServer):
    def __init__(self, port=0):
        super().__init__(("127.0.0.1", port), MockRegistry)
        self.answers, self.failing, self.requests = {}, (), 0
        self.routes_lacking = ()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def add(self, schema, **more):
        """Register a schema, and return the frame that names it."""
        number = len(self.answers) + 1
        self.answers[f"/schemas/ids/{number}"] = {"schema": json.dumps(schema), **more}
        return b"\0" + number.to_bytes(4)

    def add_protobuf(self, text, **more):
        frame = self.add("", schemaType="PROTOBUF", **more)
        self.answers[f"/schemas/ids/{frame[-1]}"]["schema"] = text
        return frame

    def decoder(self, format="auto", **fields):
        return Decoder(FormatSettings(format, fields_of(fields), {"url": url(self.server_port)}))


def url(port, password=PASSWORD):
    return f"http://me:{password}@127.0.0.1:{port}"
