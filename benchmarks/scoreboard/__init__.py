"""Our models beside DESeq2, edgeR and limma-voom, on real experiments: real changes, planted ones, and none."""
