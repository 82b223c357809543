"""Reading and checking decks, and building the physics that they describe."""
