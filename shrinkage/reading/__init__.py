"""Tables from the files that people hold. Start at `table.read_columns`."""
