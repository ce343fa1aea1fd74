"""Commands that fit the shipped weights. pytest does not collect them."""
