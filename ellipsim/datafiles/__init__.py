"""Users' files of numbers, turned into arrays: one tokenizer, and a reader for each kind."""
