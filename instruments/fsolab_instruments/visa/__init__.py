"""Actuators that are reached through VISA, and the link that they share."""
