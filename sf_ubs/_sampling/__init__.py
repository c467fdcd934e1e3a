"""The exact samplers, of which `readings.draw_shots` picks the cheapest for any detectors."""
