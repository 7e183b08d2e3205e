"""One real Apache Kafka 4 broker on loopback. By hand: ``python -m tests.kafka.broker``."""

import argparse
import contextlib
import hashlib
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

from filelock import FileLock

from tests.kafka.proxy import Proxy

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(__file__).parents[2] / ".cache" / "kafka"
LISTENERS = {name: name for name in ("PLAINTEXT", "SASL_PLAINTEXT", "SSL", "SASL_SSL")}
LISTENERS |= {"MUTUAL": "SSL", "SLOW": "PLAINTEXT", "CONTROLLER": "PLAINTEXT"}
"""Each listener's protocol. MUTUAL wants a client certificate, and SLOW is behind a proxy."""
KEY_PASSWORD = "key-test-password"
USERS = {"admin": "admin-test-password", "limited": "limited-test-password"}
"""Logins of the test broker. ``limited`` has no rights until a test grants them."""

_given_out = set()


class Unavailable(Exception):
    """Java or Maven cannot give us Apache Kafka on this machine."""


def class_path(pom=POM, *options):
    """The jars that ``pom`` lists, which Maven fetches the first time, given ``options``."""
    if not shutil.which("java"):
        raise Unavailable("Apache Kafka needs Java 17 or newer, and `java` is not on the PATH")
    if subprocess.run(["java", "--list-modules"], capture_output=True).returncode:
        raise Unavailable("Apache Kafka needs Java 17 or newer, and `java` is older or broken")
    CACHE.mkdir(parents=True, exist_ok=True)
    digest = hashlib.sha256(pom.read_bytes() + " ".join(options).encode()).hexdigest()
    cached = CACHE / f"classpath-{digest[:12]}"
    with FileLock(CACHE / "lock"):
        jars = cached.read_text().split(os.pathsep) if cached.exists() else [""]
        if not all(map(os.path.isfile, jars)):
            _fetch(pom, options, cached)
        return cached.read_text()


def _fetch(pom, options, cached):
    if not shutil.which("mvn"):
        raise Unavailable("Apache Kafka comes through Maven, and `mvn` is not on the PATH")
    cached.unlink(missing_ok=True)
    command = ["mvn", "-B", "-q", "-f", pom, *options, "dependency:build-classpath"]
    try:
        done = subprocess.run(
            [*command, f"-Dmdep.outputFile={cached}"], capture_output=True, text=True, timeout=900
        )
    except subprocess.TimeoutExpired:
        raise Unavailable(f"Maven did not get the jars of {pom.name} within 15 minutes") from None
    if done.returncode:
        raise Unavailable(
            f"Maven could not get the jars of {pom.name}: {done.stdout.strip()[:300]}"
        )


def free_ports(count):
    """Ports below those that the system lends to clients, which could take one in a restart."""
    ports = []
    while len(ports) < count:
        port = 12_000 + secrets.randbelow(20_000)
        with socket.socket() as held, contextlib.suppress(OSError):
            held.bind(("127.0.0.1", port))
            if port not in _given_out:
                _given_out.add(port)
                ports.append(port)
    return ports


def new_cluster_id():
    return f"{uuid.uuid4().hex[:21]}A"


class Broker:
    """A broker with each of ``LISTENERS``. It keeps its data across a restart.

    ``brief`` suits the JVM to a short life: it starts sooner, and peaks lower. A client that
    starts from ``addresses["SLOW"]`` goes through ``proxy``.
    """

    def __init__(self, *, port=None, brief=True, node=0, heap="768m"):
        self.node = node
        self._java = ["java", f"-Xmx{heap}", "-XX:+UseSerialGC", "-XX:-UsePerfData"]
        self._java += ["-XX:TieredStopAtLevel=1"] * brief
        self._java += ["-Djava.net.preferIPv4Stack=true", "-cp", class_path()]
        ports = dict(zip(LISTENERS, free_ports(len(LISTENERS)), strict=True))
        ports["PLAINTEXT"] = port or ports["PLAINTEXT"]
        self._listening = {name: f"127.0.0.1:{port}" for name, port in ports.items()}
        self.proxy = Proxy(ports["SLOW"], *free_ports(1))
        self.addresses = {**self._listening, "SLOW": self.proxy.address}
        self.bootstrap = self.addresses["PLAINTEXT"]
        self.folder = Path(tempfile.mkdtemp(prefix="streamclean-kafka-"))
        self.log = self.folder / "broker.log"
        self.certificate = self.folder / "broker.pem"
        self.client_certificate = self.folder / "client.pem"
        self.client_key = self.folder / "client.key"
        self._process = None

    def __enter__(self):
        try:
            self.prepare(new_cluster_id())
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.kill()
        self.proxy.close()
        shutil.rmtree(self.folder, ignore_errors=True)

    @property
    def running(self):
        return self._process is not None and self._process.poll() is None

    def start(self):
        starts = self._starts()
        with open(self.log, "ab") as stream:
            self._process = subprocess.Popen(
                [*self._java, "kafka.Kafka", "server.properties"],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=stream,
            )
        deadline = time.monotonic() + 300
        while self._starts() == starts:
            if not self.running or time.monotonic() > deadline:
                raise RuntimeError(f"Apache Kafka did not start:\n{self.log.read_text()[-3000:]}")
            time.sleep(0.2)

    def stop(self):
        """End the broker in good order, as a rolling restart does."""
        self._process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(90)
        self.kill()

    def kill(self):
        """End the broker as a crash would."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def wait(self):
        return self._process.wait()

    def prepare(self, cluster_id, settings=None):
        """Write its files. ``settings`` are those of a node among several."""
        alone = {"controller.quorum.bootstrap.servers": self.addresses["CONTROLLER"]}
        properties = self._properties() | (settings or alone)
        (self.folder / "server.properties").write_text(
            "".join(f"{name}={value}\n" for name, value in properties.items())
        )
        self._certify("broker", "-nodes", "-addext", "subjectAltName=IP:127.0.0.1")
        self._certify("client", "-passout", f"pass:{KEY_PASSWORD}")
        key = (self.folder / "broker.key").read_text()
        (self.folder / "keystore.pem").write_text(key + self.certificate.read_text())
        self._run(
            *self._java,
            *("kafka.tools.StorageTool", "format", "-c", "server.properties"),
            *([] if settings else ["--standalone"]),
            f"--cluster-id={cluster_id}",
            f"--add-scram=SCRAM-SHA-256=[name=admin,password={USERS['admin']}]",
        )

    def _starts(self):
        return self.log.read_bytes().count(b"Kafka Server started") if self.log.exists() else 0

    def _certify(self, name, *more):
        if not shutil.which("openssl"):
            raise Unavailable("the broker's certificates need `openssl`, which is not on the PATH")
        kind = ["-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"]
        files = ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
        self._run("openssl", "req", *kind, "-subj", f"/CN={name}", *files, *more)

    def _run(self, *command):
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, timeout=180)
        if "UnsupportedClassVersionError" in done.stderr:
            raise Unavailable("Apache Kafka needs Java 17 or newer, and `java` is older")
        if done.returncode:
            raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")

    def _properties(self):
        def listed(pairs, mark):
            return ",".join(map(mark.join, pairs.items()))

        logins = " ".join(f'user_{name}="{password}"' for name, password in USERS.items())
        security = "org.apache.kafka.common.security"
        properties = {
            "process.roles": "broker,controller",
            "node.id": self.node,
            "log.dirs": self.folder.as_posix() + "/data",
            "listeners": listed(self._listening, "://"),
            "advertised.listeners": listed(self.addresses, "://"),
            "controller.listener.names": "CONTROLLER",
            "listener.security.protocol.map": listed(LISTENERS, ":"),
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 2,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 2,
            "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "log.cleaner.backoff.ms": 500,
            "log.cleaner.dedupe.buffer.size": 2**23,
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,OAUTHBEARER",
            "ssl.keystore.location": "keystore.pem",
            "ssl.keystore.type": "PEM",
            "ssl.truststore.location": "client.pem",
            "ssl.truststore.type": "PEM",
            "listener.name.mutual.ssl.client.auth": "required",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:admin;User:CN=client",
        }
        for name in ("sasl_plaintext", "sasl_ssl"):
            properties[f"listener.name.{name}.plain.sasl.jaas.config"] = (
                f"{security}.plain.PlainLoginModule required {logins};"
            )
            properties[f"listener.name.{name}.scram-sha-256.sasl.jaas.config"] = (
                f"{security}.scram.ScramLoginModule required;"
            )
            # Kafka's own check of unsigned tokens: their subject, and that they have not expired.
            properties[f"listener.name.{name}.oauthbearer.sasl.jaas.config"] = (
                f"{security}.oauthbearer.OAuthBearerLoginModule required "
                'unsecuredLoginStringClaim_sub="admin";'
            )
            properties[f"listener.name.{name}.oauthbearer.connections.max.reauth.ms"] = 3_600_000
        return properties


def main():
    parser = argparse.ArgumentParser(description="Run Apache Kafka on loopback until Ctrl-C.")
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("topics", nargs="*", default=["raw", "repaired", "dead"])
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with Broker(port=arguments.port, brief=False) as broker:
            from kafka import KafkaAdminClient

            with KafkaAdminClient(bootstrap_servers=broker.bootstrap) as admin:
                admin.create_topics({name: {"num_partitions": 2} for name in arguments.topics})
            topics = ", ".join(arguments.topics)
            print(f"Apache Kafka is on {broker.bootstrap}, with the topics {topics}.")
            print("Ctrl-C stops it and deletes its data.", flush=True)
            sys.exit(broker.wait())
    except Unavailable as reason:
        sys.exit(str(reason))
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
