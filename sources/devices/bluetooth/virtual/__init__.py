"""A strap made with bumble, and the bleak backend that reaches it. Neither needs a radio."""
