"""The permanent and its minors, by the formula of Glynn."""
