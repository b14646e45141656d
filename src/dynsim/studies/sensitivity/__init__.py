"""How the network follows the power drawn: a study of its own, and what the planners linearise with."""
