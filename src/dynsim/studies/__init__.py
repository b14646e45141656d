"""Many runs' worth of questions. Internal; `dynsim.study` is the way in."""
