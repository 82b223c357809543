"""Reading and checking decks: from text to settings."""
