"""Runs a recording through a Pilot, and reports what it would have done."""
