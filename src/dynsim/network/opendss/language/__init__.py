"""The OpenDSS language and the engine that runs it: syntax, commands and the files they name."""
