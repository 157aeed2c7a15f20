"""The release, which results record and the build reads."""

__version__ = "0.1.0"
