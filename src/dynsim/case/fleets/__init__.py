"""From `[[device]]` and `[[fleet]]` to checked devices: tables, placement by rule, keys, validators."""
