"""Unsigned tokens, which the test broker takes, and an OAuth 2 server for them on loopback."""

import base64
import contextlib
import http.server
import json
import threading
import time
import urllib.parse

SECRET = "client+test:secret"


def token(subject, seconds=900):
    now = time.time()
    parts = {"alg": "none"}, {"sub": subject, "iat": now - 120, "exp": now + seconds}
    coded = (base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in parts)
    return b".".join(coded).decode() + "."


@contextlib.contextmanager
def token_server(seconds=900):
    """Yield its address, and a list of the forms for which it gave a token."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            form = self.rfile.read(int(self.headers["Content-Length"])).decode()
            login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
            name, secret = map(urllib.parse.unquote_plus, login.split(":"))
            if secret != SECRET:
                self.send_error(401)
                return
            asked.append(urllib.parse.parse_qs(form))
            answer = {"access_token": token(name, seconds), "expires_in": seconds}
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/token", asked
        finally:
            server.shutdown()
