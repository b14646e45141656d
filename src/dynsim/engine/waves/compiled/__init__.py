"""The compiled loop that steps waves."""
