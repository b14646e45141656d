"""What is worked out from a case or a result, beyond running it. Internal."""
