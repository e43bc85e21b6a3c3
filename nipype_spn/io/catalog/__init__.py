"""The table of output names and column meanings, a module per analysis. Private."""
