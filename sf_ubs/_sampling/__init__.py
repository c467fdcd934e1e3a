"""Exact samplers. `shots.draw_shots` picks the cheapest for each subsystem."""
