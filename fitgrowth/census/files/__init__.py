"""From a file to a `Sheet` of cells under headers. Nothing is known of plants here."""
