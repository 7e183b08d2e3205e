"""Repair records inside a Quix Streams application.

    pip install quixstreams
    python quix_streams.py 127.0.0.1:9092 raw repaired adult.table

Quix Streams decodes and encodes each whole record, so unlike ``streamclean kafka run`` it may
respell the numbers in other fields.
"""

import argparse

from quixstreams import Application, message_context
from quixstreams.models import JSONSerializer

import streamclean


class JSONOrTombstone(JSONSerializer):
    """The default would write a tombstone as the text ``null``, which deletes nothing."""

    def __call__(self, value, ctx):
        return None if value is None else super().__call__(value, ctx)


def repair_topic(app, source, target, table):
    repairer = streamclean.Repairer(table)

    def repair(record):
        if record is None:
            return None
        # Drawing by the record's place gives a replay the same repair, as in our own worker.
        at = message_context()
        return repairer.repair(record, identity=f"{at.topic}:{at.partition}:{at.offset}")

    output = app.topic(target, value_serializer=JSONOrTombstone())
    app.dataframe(app.topic(source)).apply(repair).to_topic(output)
    app.run()


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    for name in ("bootstrap", "input", "output", "table"):
        parser.add_argument(name)
    arguments = parser.parse_args()
    application = Application(
        broker_address=arguments.bootstrap,
        consumer_group="quix-cleaners",
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
    )
    repair_topic(application, arguments.input, arguments.output, streamclean.load(arguments.table))
