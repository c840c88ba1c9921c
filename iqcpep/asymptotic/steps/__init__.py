"""How many steps a method needs to reach an accuracy."""
