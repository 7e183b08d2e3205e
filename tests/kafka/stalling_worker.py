"""The command line, in a process that sends itself a signal at a chosen point of a batch.

    python stalling_worker.py POINT SIGNAL BATCH kafka run ...

The clients are the real ones. ``repaired`` is before anything of that batch is sent, and ``sent``
is when the broker has its output but not yet its offsets.
"""

import itertools
import signal
import sys
import time

from streamclean._cli import main
from streamclean_kafka._batch import BatchRepair
from streamclean_kafka._clients import confluent, kafka_python

calls = itertools.count(1)


def signal_after(owner, method, settle=lambda self: None):
    original = getattr(owner, method)

    def wrapped(self, *arguments):
        result = original(self, *arguments)
        if next(calls) == int(batch):
            settle(self)
            print(f"sending myself {name}", file=sys.stderr, flush=True)
            signal.raise_signal(number := getattr(signal, name))
            # A handler runs on the main thread, which this is not, and then takes itself away.
            while callable(signal.getsignal(number)):
                time.sleep(0.01)
        return result

    setattr(owner, method, wrapped)


if __name__ == "__main__":
    point, name, batch = sys.argv[1:4]
    del sys.argv[1:4]
    if point == "repaired":
        signal_after(BatchRepair, "repair")
    else:
        signal_after(confluent._Producer, "_queue", confluent._Producer._flush)
        signal_after(kafka_python._Producer, "_send")
    main()
