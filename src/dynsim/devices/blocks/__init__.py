"""The blocks that converters are assembled from. Each owns its states, its keys and its equations."""
