"""From bytes and objects to tables: counts, sample sheets and gene sets."""
