"""The way out: every result is a table that saves, loads, pickles and prints."""
