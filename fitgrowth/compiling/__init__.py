"""What JAX compiles, kept between runs under a key that is taken from the code in memory."""
