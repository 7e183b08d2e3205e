"""Apicurio Registry on loopback, which speaks the API of Confluent's Schema Registry."""

import contextlib
import subprocess
import tarfile
from pathlib import Path

from tests.kafka.broker import class_path, free_ports
from tests.kafka.conftest import or_skip
from tests.kafka.rig import wait_for


@contextlib.contextmanager
def apicurio(folder, certificate=None, token_key=None):
    """Yield its address. It can serve TLS, and ask for tokens signed with an RSA key."""
    with or_skip():
        archive = class_path(Path(__file__).with_name("registry") / "pom.xml")
    with tarfile.open(archive) as packed:
        packed.extractall(folder, filter="data")
    (port,), log = free_ports(1), folder / "log"
    settings = {"quarkus.http.host": "127.0.0.1", "quarkus.http.port": port}
    if certificate:
        settings |= {
            "quarkus.http.insecure-requests": "disabled",
            "quarkus.http.ssl-port": port,
            "quarkus.http.ssl.certificate.files": certificate[0],
            "quarkus.http.ssl.certificate.key-files": certificate[1],
        }
    if token_key:
        settings |= {
            "registry.auth.enabled": "true",
            "quarkus.oidc.auth-server-url": "",  # It checks tokens by the key alone.
            "quarkus.oidc.public-key": token_key,
        }
    command = ["java", "-Xmx512m", "-XX:TieredStopAtLevel=1"]
    command += [f"-D{name}={value}" for name, value in settings.items()]
    command += ["-jar", *folder.glob("*runner.jar")]

    def listens():
        assert server.poll() is None, log.read_text()
        return b"Listening on" in log.read_bytes()

    with open(log, "wb") as out, subprocess.Popen(command, stdout=out, stderr=out) as server:
        try:
            wait_for(listens, "the registry")
            yield f"http{'s' * bool(certificate)}://127.0.0.1:{port}/apis/ccompat/v6"
        finally:
            server.kill()
