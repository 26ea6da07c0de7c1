"""Whether stated errors hold, on seeded problems with independent references."""
