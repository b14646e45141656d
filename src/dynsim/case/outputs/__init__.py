"""What a run is to give: its channels, its inventory of the network, and the limits it is judged by."""
