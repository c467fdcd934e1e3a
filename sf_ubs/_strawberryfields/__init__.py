"""The Strawberry Fields adapter."""

# Finishing this import registers the backend, which must not find its own modules half loaded.
import strawberryfields  # noqa: F401
