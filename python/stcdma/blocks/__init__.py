"""GNU Radio blocks: thin wrappers around the stages."""
