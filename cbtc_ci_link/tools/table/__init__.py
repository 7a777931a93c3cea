"""The interface table (码位表): written as text or as a workbook, read back, and held against a station file."""
