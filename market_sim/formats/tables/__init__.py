"""Tables, whether written in a scenario or saved from a spreadsheet."""
