"""The HTML report, and the findings and sags in it."""
