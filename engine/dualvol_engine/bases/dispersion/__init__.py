"""Black-Scholes values, and a correction in each pair of a stock and a basket."""
