"""GNU Radio blocks: adapters that own tags, messages and buffers, and no mathematics."""
