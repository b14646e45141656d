"""The exit statuses other than 0."""

FAILED = 1  # a comparison or a validation
BAD_INPUT = 2
CANNOT_GO_ON = 3
