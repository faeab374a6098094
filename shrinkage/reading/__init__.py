"""Tables from the files that people hold. `table` is the way in."""
