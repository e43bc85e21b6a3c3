"""The package version, which also enters every cache key."""

__version__ = "0.2.0"
