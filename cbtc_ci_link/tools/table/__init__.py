"""The interface table (码位表): written for signing, read back, and turned into a station file or held against one.

`writing/` makes the table from a station file. A sheet goes the other way in three steps:

1. `formats/` turns the bytes of an xlsx, xls, CSV or Markdown file into cells, and marks each cell that the printed
   page shows otherwise, such as one that is struck out.
2. `parsing/` turns the cells into a table: the devices of each direction and kind, in wire order.
3. `applying/` finds the links that the table is about. Then it makes a station file (`import`), or lists the
   differences from one (`check --table`).

No cell is ignored in silence. Each step adds to one `Findings` (`cells.py`), in which every cell that holds something
is read, refused, warned of, or named in the account.

Both ways share `vocabulary.py` (headings and names), `parameters.py` (the head of our workbook) and `content.py`
(the table fingerprint, and the texts for places and codes).
"""
