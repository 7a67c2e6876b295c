"""Stretches in which the amplifier passes no signal, and which fault each of them is."""
