"""Charts. Each draws on the Axes that it is given, or on a new one, and returns it."""
