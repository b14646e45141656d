"""Time-domain simulation of converter-interfaced devices on unbalanced distribution feeders."""
