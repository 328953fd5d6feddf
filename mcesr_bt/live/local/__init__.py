"""A paper account with no broker behind it."""
