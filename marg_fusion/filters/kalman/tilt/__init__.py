"""Tilt: banks of filters, one for each model of motion. Nothing here knows of `heading`."""
