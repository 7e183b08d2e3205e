"""One real Apache Kafka 4 broker on loopback. By hand: ``python -m tests.kafka.broker``."""

import argparse
import contextlib
import hashlib
import os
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

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(__file__).parents[2] / ".cache" / "kafka"
PROTOCOLS = ("PLAINTEXT", "SASL_PLAINTEXT", "SSL", "SASL_SSL")
USERS = {"admin": "admin-test-password", "limited": "limited-test-password"}
"""Logins of the test broker. ``limited`` has no rights until a test grants them."""


class Unavailable(Exception):
    """Java or Maven cannot give us Apache Kafka on this machine."""


def class_path():
    """Kafka's jars, which Maven fetches the first time."""
    if not shutil.which("java"):
        raise Unavailable("Apache Kafka needs Java 17 or newer, and `java` is not on the PATH")
    if subprocess.run(["java", "--list-modules"], capture_output=True).returncode:
        raise Unavailable("Apache Kafka needs Java 17 or newer, and `java` is older or broken")
    CACHE.mkdir(parents=True, exist_ok=True)
    cached = CACHE / f"classpath-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    with FileLock(CACHE / "lock"):
        jars = cached.read_text().split(os.pathsep) if cached.exists() else [""]
        if not all(map(os.path.isfile, jars)):
            _fetch(cached)
        return cached.read_text()


def _fetch(cached):
    if not shutil.which("mvn"):
        raise Unavailable("Apache Kafka comes through Maven, and `mvn` is not on the PATH")
    cached.unlink(missing_ok=True)
    command = ["mvn", "-B", "-q", "-f", POM, "dependency:build-classpath"]
    try:
        done = subprocess.run(
            [*command, f"-Dmdep.outputFile={cached}"], capture_output=True, text=True, timeout=900
        )
    except subprocess.TimeoutExpired:
        raise Unavailable("Maven did not get Apache Kafka within 15 minutes") from None
    if done.returncode:
        raise Unavailable(f"Maven could not get Apache Kafka: {done.stdout.strip()[:300]}")


def free_ports(count):
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
        for held in sockets:
            held.bind(("127.0.0.1", 0))
        return [held.getsockname()[1] for held in sockets]


class Broker:
    """A broker with a listener for each of ``PROTOCOLS``. It keeps its data across a restart.

    ``brief`` suits the JVM to a short life: it starts sooner, and peaks lower.
    """

    def __init__(self, *, port=None, brief=True):
        self._java = ["java", "-Xmx768m", "-XX:+UseSerialGC", "-XX:-UsePerfData"]
        self._java += ["-XX:TieredStopAtLevel=1"] * brief
        self._java += ["-Djava.net.preferIPv4Stack=true", "-cp", class_path()]
        names = (*PROTOCOLS, "CONTROLLER")
        ports = dict(zip(names, free_ports(len(names)), strict=True))
        ports["PLAINTEXT"] = port or ports["PLAINTEXT"]
        self.addresses = {name: f"127.0.0.1:{port}" for name, port in ports.items()}
        self.bootstrap = self.addresses["PLAINTEXT"]
        self._process = None

    def __enter__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="streamclean-kafka-"))
        self.certificate = self.folder / "broker.pem"
        try:
            self._prepare()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    def start(self):
        log = self.folder / "broker.log"
        with open(log, "wb") as stream:
            self._process = subprocess.Popen(
                [*self._java, "kafka.Kafka", "server.properties"],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=stream,
            )
        deadline = time.monotonic() + 180
        while b"Kafka Server started" not in log.read_bytes():
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"Apache Kafka did not start:\n{log.read_text()[-3000:]}")
            time.sleep(0.1)

    def kill(self):
        """End the broker as a crash would."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def wait(self):
        return self._process.wait()

    def _prepare(self):
        (self.folder / "server.properties").write_text(
            "".join(f"{name}={value}\n" for name, value in self._properties().items())
        )
        keytool = Path(shutil.which("java")).resolve().with_name("keytool")
        keytool = [keytool if keytool.exists() else "keytool"]
        store = ["-alias", "broker", "-keystore", "broker.p12", "-storepass", "test-store"]
        subject = ["-dname", "CN=test broker", "-ext", "san=ip:127.0.0.1", "-ext", "bc=ca:true"]
        self._run(*keytool, "-genkeypair", "-keyalg", "EC", *subject, *store)
        self._run(*keytool, "-exportcert", "-rfc", "-file", self.certificate, *store)
        self._run(
            *self._java,
            *("kafka.tools.StorageTool", "format", "--standalone", "-c", "server.properties"),
            f"--cluster-id={uuid.uuid4().hex[:21]}A",
            f"--add-scram=SCRAM-SHA-256=[name=admin,password={USERS['admin']}]",
        )

    def _run(self, *command):
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, timeout=180)
        if "UnsupportedClassVersionError" in done.stderr:
            raise Unavailable("Apache Kafka needs Java 17 or newer, and `java` is older")
        if done.returncode:
            raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")

    def _properties(self):
        listeners = ",".join(f"{name}://{address}" for name, address in self.addresses.items())
        logins = " ".join(f'user_{name}="{password}"' for name, password in USERS.items())
        security = "org.apache.kafka.common.security"
        properties = {
            "process.roles": "broker,controller",
            "node.id": 0,
            "log.dirs": self.folder.as_posix() + "/data",
            "listeners": listeners,
            "advertised.listeners": listeners,
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.bootstrap.servers": self.addresses["CONTROLLER"],
            "listener.security.protocol.map": ",".join(
                [*(f"{name}:{name}" for name in PROTOCOLS), "CONTROLLER:PLAINTEXT"]
            ),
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
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256",
            "ssl.keystore.location": "broker.p12",
            "ssl.keystore.type": "PKCS12",
            "ssl.keystore.password": "test-store",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:admin",
        }
        for name in ("sasl_plaintext", "sasl_ssl"):
            properties[f"listener.name.{name}.plain.sasl.jaas.config"] = (
                f"{security}.plain.PlainLoginModule required {logins};"
            )
            properties[f"listener.name.{name}.scram-sha-256.sasl.jaas.config"] = (
                f"{security}.scram.ScramLoginModule required;"
            )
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
