"""What the studies that plan the charging of cars are made of."""
