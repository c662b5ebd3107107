"""From bytes and files to items."""
