"""Instruments on loopback that speak their wire protocols, all attached to one mock world."""
