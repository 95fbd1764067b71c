"""From tables of readings and conditions to cumulative exposure."""
