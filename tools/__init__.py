"""Tools that make the manual. They are not installed."""
