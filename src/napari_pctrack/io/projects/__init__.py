"""Our own files: projects, their recovery copies, and settings."""
