"""The few requests that we make of a Schema Registry. tests/cluster has a real one.

This one has what the real one lacks: logins, contexts, GUIDs and outages.
"""

import base64
import contextlib
import http.server
import json
import threading
import urllib.parse

from streamclean import Spec
from streamclean_kafka._clients import Message
from streamclean_kafka._codecs import Codec
from streamclean_kafka._options import ClientOptions

LOGIN = {"registry_username": "reader", "registry_password": "hush"}


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        path, _, query = self.path.partition("?")
        subject = dict(urllib.parse.parse_qsl(query)).get("subject", "")
        server.asked.append(path)
        server.headers = self.headers
        # A subject such as ":.staging:raw-value" names a context, which has ids of its own.
        context = subject.rpartition(":")[0]
        status, body = 200, server.answers.get(f"{context}{path}")
        if self.headers["Authorization"] != server.login:
            status, body = 401, {"error_code": 401}
        elif server.outage:
            status, body = 503, {}
        elif body is None:
            code = {"schemas": 40403, "subjects": 40401}.get(path.split("/")[1], 404)
            status, body = 404, {"error_code": code}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def stub_registry(answers, tls=None):
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.url = f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"
        server.answers, server.asked, server.outage = answers, [], False
        server.login = f"Basic {base64.b64encode(b'reader:hush').decode()}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.shutdown()


def registry_codec(url, names, options=LOGIN):
    spec = Spec(x=names[:-1], y=names[-1:])
    return Codec(spec, "raw", ClientOptions(options), format="registry", registry=url)


def message(value, headers=None, offset=0):
    return Message("raw", 0, None, value, headers, 1, offset)
