"""Parquet: Arrow reads the wanted columns, and a repair replaces only the chunks that it edits.

Writing a file anew through Arrow would turn all that it says into Arrow's habits: other physical
types, codecs and row groups, and INT96 times that overflow. Its modules need pyarrow.
"""
