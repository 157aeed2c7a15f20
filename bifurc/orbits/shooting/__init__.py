"""Periodic orbits with jumps, switches or turns of an angle, by multiple shooting.

An orbit is a few *nodes*, joined by passages that find their own jumps. Its *itinerary* is the jumps that each passage
makes. A family is followed with one itinerary. Where no step keeps that, the orbit grazes a threshold or a switch, and
the family with the next itinerary is sought just beyond.
"""
