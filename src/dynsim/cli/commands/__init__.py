"""A module for each command or family of commands. `cli.app` puts them together."""
