"""From a source that grows to live feeds: finished rows only, a date at a time."""
