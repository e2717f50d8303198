"""Measuring retractions alone, outside any solver."""
