"""From pure functions to compiled programs, kept in memory and on disk."""
