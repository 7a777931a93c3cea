"""Words for people: translation, the formats of numbers and names, and the templates of pages."""
