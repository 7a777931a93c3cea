"""Commissioning a link: the interface table (码位表) as a workbook, and the point-by-point test (对点)."""
