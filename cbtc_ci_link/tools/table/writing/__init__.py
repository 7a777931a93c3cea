"""Writes a station file's interface table: as Markdown, as CSV, or as a workbook to sign."""
