"""Channels: their names, kinds, units and places on the scalp."""
