"""A slow link to a broker's plain listener, on loopback."""

import collections
import contextlib
import queue
import socket
import struct
import threading
import time

# Kafka's numbers for some requests.
PRODUCE, FETCH, METADATA, OFFSET_FETCH, FIND_COORDINATOR = 0, 1, 3, 9, 10
PRODUCER_ID, ADD_OFFSETS, END_TRANSACTION, TRANSACTION_OFFSETS = 22, 25, 26, 28


class Proxy:
    """Passes requests on at once, and each reply ``delay`` seconds late.

    ``delays`` has other delays for some kinds of request. Both may change at any time, also for
    replies that are waiting. ``asked`` counts the requests of each kind.
    """

    def __init__(self, target, port):
        self.address = f"127.0.0.1:{port}"
        self._target = target
        self._sockets = set()
        self._server = socket.create_server(("127.0.0.1", port))
        self.reset()
        _spawn(self._accept)

    def reset(self):
        self.delay, self.delays, self.asked = 0.0, {}, collections.Counter()

    def cut(self):
        """Break every connection, and lose the replies that are waiting."""
        self._end(*self._sockets.copy())

    def close(self):
        self._end(self._server)
        self.cut()

    def _accept(self):
        while True:
            client, _ = self._server.accept()
            try:
                broker = socket.create_connection(("127.0.0.1", self._target))
            except OSError:
                client.close()
                continue
            for side in (client, broker):
                side.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._sockets.add(side)
            kinds, replies = {}, queue.SimpleQueue()
            _spawn(self._ask, client, broker, kinds)
            _spawn(self._hear, broker, kinds, replies)
            _spawn(self._answer, client, broker, replies)

    def _ask(self, client, broker, kinds):
        try:
            for frame in _frames(client):
                kind, _, number = struct.unpack_from(">hhi", frame, 4)
                kinds[number] = kind
                self.asked[kind] += 1
                broker.sendall(frame)
        finally:
            self._end(client, broker)

    def _hear(self, broker, kinds, replies):
        try:
            for frame in _frames(broker):
                (number,) = struct.unpack_from(">i", frame, 4)
                replies.put((time.monotonic(), kinds.pop(number), frame))
        finally:
            replies.put(None)

    def _answer(self, client, broker, replies):
        try:
            for heard, kind, frame in iter(replies.get, None):
                while client in self._sockets:
                    if time.monotonic() >= heard + self.delays.get(kind, self.delay):
                        break
                    time.sleep(0.01)
                client.sendall(frame)
        finally:
            self._end(client, broker)

    def _end(self, *sides):
        for side in sides:
            self._sockets.discard(side)
            with contextlib.suppress(OSError):
                side.shutdown(socket.SHUT_RDWR)
            side.close()


def _frames(side):
    with side.makefile("rb") as stream:
        while len(head := stream.read(4)) == 4:
            size = int.from_bytes(head)
            if len(body := stream.read(size)) < size:
                return
            yield head + body


def _spawn(work, *arguments):
    def run():
        with contextlib.suppress(OSError):
            work(*arguments)

    threading.Thread(target=run, daemon=True).start()
