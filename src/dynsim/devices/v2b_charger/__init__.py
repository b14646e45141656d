"""The grid-forming vehicle-to-building charger."""
