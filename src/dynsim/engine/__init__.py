"""Network solve, initialisation and stepping. It knows no device by name. Internal."""
