"""The numbers that the Parquet format gives to the fields and choices that a repair touches."""


class File:
    SCHEMA, ROWS, GROUPS = 2, 3, 4
    CREATED_BY, ORDERS, ENCRYPTION = 6, 7, 8


class Node:
    TYPE, LENGTH, REPETITION, NAME, CHILDREN, CONVERTED = 1, 2, 3, 4, 5, 6
    LOGICAL = 10


class Group:
    CHUNKS, PLAIN_SIZE, ROWS, SORTING, OFFSET, SIZE, ORDINAL = 1, 2, 3, 4, 5, 6, 7


class Entry:
    """What a row group says of one chunk. An index's length is the field after its offset."""

    PATH, OFFSET, META, OFFSET_INDEX, COLUMN_INDEX = 1, 2, 3, 4, 6


class Meta:
    TYPE, ENCODINGS, PATH, CODEC, VALUES, PLAIN_SIZE, SIZE, KEYS = 1, 2, 3, 4, 5, 6, 7, 8
    DATA_PAGE, INDEX_PAGE, DICTIONARY_PAGE, STATISTICS = 9, 10, 11, 12
    BLOOM, BLOOM_LENGTH, SIZES, GEOMETRY = 14, 15, 16, 17
    PAGES = DATA_PAGE, INDEX_PAGE, DICTIONARY_PAGE


class Statistics:
    OLD_MAX, OLD_MIN, MAX, MIN = 1, 2, 5, 6
    BOUNDS = OLD_MAX, OLD_MIN, MAX, MIN, 7, 8


class Page:
    TYPE, PLAIN_SIZE, SIZE, CHECKSUM = 1, 2, 3, 4
    DICTIONARY, DATA_V2 = 2, 3


class OffsetIndex:
    PAGES = 1
    OFFSET, SIZE = 1, 2


class Type:
    BOOLEAN, INT32, INT64, INT96, FLOAT, DOUBLE, BYTES, FIXED = range(8)


class Repetition:
    REQUIRED, OPTIONAL, REPEATED = range(3)


class Converted:
    DECIMAL, INTERVAL = 5, 21
    UNSIGNED = 11, 12, 13, 14


class Logical:
    DECIMAL, INTEGER, FLOAT16 = 5, 10, 15
    SIGNED = 2


SORTED_COLUMN = 1
BLOOM_BYTES = 1
CODECS = {0: "NONE", 1: "SNAPPY", 2: "GZIP", 3: "LZO", 4: "BROTLI", 6: "ZSTD", 7: "LZ4"}
HADOOP_LZ4 = 5
PLAIN_DICTIONARY, RLE_DICTIONARY = 2, 8
ENCODINGS = {
    5: "DELTA_BINARY_PACKED",
    6: "DELTA_LENGTH_BYTE_ARRAY",
    7: "DELTA_BYTE_ARRAY",
    9: "BYTE_STREAM_SPLIT",
}
