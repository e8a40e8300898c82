"""The way in for tables: each is read once, into a `Table`."""
