"""From a schedule to the integers of an image."""
