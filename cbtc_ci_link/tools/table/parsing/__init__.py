"""The second step of reading a sheet: from its cells to the devices of each direction and kind.

`spreadsheet.py` goes through a file's sheets. In each, `device_rows.py` finds the headers and reads the rows, and
leaves the rest to `other_rows.py` and `other_columns.py`. `messages.py` puts the rows in wire order, with the help of
`directions.py` and `device_details.py`. `station_data.py` gives the result the form of a station file's keys.
"""
