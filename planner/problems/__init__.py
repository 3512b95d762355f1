"""Problems: their file, their models, and what a reading tells about each fault."""
