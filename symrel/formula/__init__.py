"""The Formula: a shared graph of sums, products and integrals of the events' distributions."""
