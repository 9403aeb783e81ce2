"""Past transmissions: how they are stored, and how they are handed out."""
