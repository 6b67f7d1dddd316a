"""Small windows. None is modal, so that Stop Motion always works."""
