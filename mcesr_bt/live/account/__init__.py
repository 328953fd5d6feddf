"""The account file: its schema, the entries of a run, and the statement that users read."""
