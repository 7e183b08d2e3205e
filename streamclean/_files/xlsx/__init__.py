"""Excel workbooks: openpyxl reads the values, and a repair patches the workbook's own XML.

Saving through openpyxl would hold the workbook in memory, and drop its charts and the results of
its formulas. Its modules need openpyxl.
"""
