"""Networks: their elements and admittances, from native or OpenDSS files. Internal."""
