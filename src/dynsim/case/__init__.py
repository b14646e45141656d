"""What the user wrote, checked and turned into arrays. Internal; `dynsim` exports what is public."""
