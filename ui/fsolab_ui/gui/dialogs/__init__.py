"""Small windows, and the actions that open them. None is modal, so Stop Motion always works."""
