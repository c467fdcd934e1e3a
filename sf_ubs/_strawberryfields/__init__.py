"""The Strawberry Fields adapter."""
