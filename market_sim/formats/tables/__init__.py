"""Tables, whether written in a scenario or saved from a spreadsheet.

reader.py turns rows or a file into a `Table`. series.py reads a table over time, and most other
files here are its steps. They share these terms:

- A name is the id of a bus or a generator, whose series the table holds.
- A wide table has a column for each name. A long table has a row for each period and name.
- A stamp is a row's date and time. A count is a column that numbers the hours or periods of a day.
- The step is the usual time from one row to the next, and a break is a row that departs from it.
"""
