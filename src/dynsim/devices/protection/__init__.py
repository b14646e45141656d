"""Fuses, reclosers and relays, and the arc of a temporary fault. See docs/models/protection.md."""
