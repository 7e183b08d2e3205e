"""Read the constraint's fields from a message's value, and replace some of them in place."""

from streamclean_kafka._codecs.codec import Codec
from streamclean_kafka._codecs.fields import Record

__all__ = ["Codec", "Record"]
