"""The `[[controller]]` tables of a case, checked against their Python code or their FMU."""
