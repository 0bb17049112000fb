"""What is left of the channels once the few directions that they share are taken out."""
