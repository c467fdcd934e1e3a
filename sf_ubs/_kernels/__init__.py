"""Hafnians, permanents and recurrences on plain arrays. Nothing here knows any physics."""
