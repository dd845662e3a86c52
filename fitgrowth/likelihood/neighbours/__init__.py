"""Each plant's neighbours, and the sums over them that a spatial model asks for."""
