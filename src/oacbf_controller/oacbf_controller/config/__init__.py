"""Settings, the files that hold them, and where files are kept."""
